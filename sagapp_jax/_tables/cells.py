"""Reads one field's cells from the batches of a table."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._files.encoding import DATE, HASHED, LEVELS, NUMBER, Field
from sagapp_jax._tables import arrow, dates, hashing, kinds, levels, numbers
from sagapp_jax._tables.source import Batch, CellError, Source, quoted

FEATURE, LABEL, WEIGHT, OFFSET, EXPOSURE = "feature", "label", "weight", "offset", "exposure"


class Hints(NamedTuple):
    """What the user says of a file that would otherwise be ambiguous."""

    has_header: bool | None = None
    decimal: str | None = None
    date_order: str | None = None


class Coded(NamedTuple):
    levels: list[str]
    places: np.ndarray


@dataclasses.dataclass(eq=False)
class FieldReader:
    """Until it is settled, only one thread may use it. After that it does not change."""

    name: str
    role: str
    kind: str = ""  # Empty until a cell has shown it.
    parts: tuple[str, ...] = ()
    unit: str = ""
    date_order: str = ""
    hashes: bool = False  # Whether its levels are hashed, if it turns out to have any.
    may_be_blank: bool = True
    is_trained: bool = False  # Whether an earlier table fixed its kind.

    @classmethod
    def like(cls, field: Field, role: str) -> "FieldReader":
        given = field.name, role, field.kind, field.parts, field.unit, field.date_order
        return cls(*given, may_be_blank=role in (FEATURE, LABEL), is_trained=True)

    def attach(self, source: Source, places: list[int], hints: Hints) -> None:
        """Turns to a table, in which these are the places of its columns."""
        self._source, self.places, self._hints = source, places, hints
        self._mark, self.likely_mark = hints.decimal or "", ""
        self.is_settled = False

    def settle(self, batch: Batch) -> None:
        """Learns the kind and the spelling, unless every cell is blank."""
        for place in self.places:
            if not kinds.is_readable(kind := batch.columns[place].type):
                raise ValueError(
                    f"{self._source.name}: the column {quoted(self._source.names[place])} has the "
                    f"type {kind}, which is not a number, a date or text; drop it"
                )
        column = batch.columns[self.places[0]]
        if not self.kind or (self.kind == NUMBER and not self.is_trained and not self.unit):
            verdict = kinds.judge(column, not self._source.separator, self.role == LABEL)
            if not (verdict.kind or self.kind):
                return
            if verdict.doubt and not self.kind:
                message = f"{self._source.name}: the column {quoted(self.name)} {verdict.doubt}"
                warnings.warn(message, stacklevel=2)
            self.kind, self.unit = self.kind or verdict.kind, verdict.unit
            self.kind = LEVELS if (self.kind, self.role) == (DATE, LABEL) else self.kind
        if self.kind in (LEVELS, HASHED) and (self.hashes or self.kind == HASHED):
            self.kind, self._seed = HASHED, hashing.seed_of(self.name)
        if self.kind == DATE:
            shown = dates.shown_order(column) if arrow.is_text(column.type) else ""
            self.date_order = self._hints.date_order or shown or self.date_order
        elif self.kind == NUMBER and arrow.is_text(column.type) and not self._mark:
            self._mark = numbers.mark_of(column, self.unit)
        self.is_settled = True

    @property
    def mark(self) -> str:
        return self._mark

    def read(self, batch: Batch) -> np.ndarray | Coded:
        """Numbers or days with NaN for a blank, hashes, or levels."""
        if self.kind in (NUMBER, DATE):
            return self._located(self._numbers, batch, self.places[0])
        strings = self.strings(batch)
        if self.kind == HASHED:
            return hashing.murmur3(strings, self._seed)
        coded = Coded(*levels.coded(strings))
        if not self.may_be_blank and "" in coded.levels:
            blank = np.array([not level for level in coded.levels])[coded.places]
            raise self._error(self._blank(blank.argmax()), batch, self.places[0])
        return coded

    def strings(self, batch: Batch) -> Any:
        parts = [self._located(levels.as_text, batch, place) for place in self.places]
        return levels.crossed(parts) if self.parts else parts[0]

    def _numbers(self, column: Any) -> np.ndarray:
        if self.kind == DATE:
            return dates.read(column, self.date_order)
        values = numbers.read(column, numbers.Spelling(self._mark, self.likely_mark, self.unit))
        if not self.may_be_blank and (blank := np.isnan(values)).any():
            raise self._blank(blank.argmax())
        if self.role == WEIGHT and (values < 0).any():
            raise CellError((values < 0).argmax(), "is negative, which a weight cannot be")
        if self.role == EXPOSURE and (values <= 0).any():
            raise CellError((values <= 0).argmax(), "is not above zero, as an exposure must be")
        return values

    def _blank(self, row: Any) -> CellError:
        return CellError(row, f"is blank, but every row needs its {self.role}")

    def _located(self, read: Callable[[Any], Any], batch: Batch, place: int) -> Any:
        try:
            return read(batch.columns[place])
        except CellError as error:
            raise self._error(error, batch, place) from None

    def _error(self, error: CellError, batch: Batch, place: int) -> ValueError:
        cell, cause = batch.columns[place][error.row].as_py(), str(error)
        if cause in ("is not a number", "is not a date"):
            if self.is_trained:
                cause += ", as this column's cells were in training"
            elif self.role == FEATURE:
                cause += ", as the others are. Mend it, or name the column as categorical"
        where = f"{batch.place(error.row)}, column {quoted(self._source.names[place])}"
        subject = "the cell" if cell is None else quoted(cell)
        return ValueError(f"{self._source.name}, {where}: {subject} {cause}")
