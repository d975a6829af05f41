"""How a table's columns became a matrix's. Models and converted files hold it, as JSON."""

import dataclasses
import functools
import itertools
import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

NUMBER, DATE, LEVELS, HASHED = "number", "date", "levels", "hashed"
MAX_HASH_BITS = 30
MAX_BYTES = 2**30  # Of the JSON.
BETWEEN_LEVELS = "\x1f"  # In a level of a cross.


@dataclasses.dataclass(frozen=True)
class Field:
    """A column of a table, or a cross of several. docs/files.md describes each member."""

    name: str
    kind: str
    parts: tuple[str, ...] = ()
    mean: float = 0.0
    has_blanks: bool = False
    unit: str = ""
    date_order: str = ""
    levels: tuple[str, ...] = ()
    rare: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        texts = self.name, self.unit, self.date_order, *self.parts, *self.levels, *self.rare
        if self.kind not in (NUMBER, DATE, LEVELS, HASHED) or set(map(type, texts)) != {str}:
            raise ValueError("a field has an unknown kind, or a name that is not text")
        if not math.isfinite(self.mean):
            raise ValueError("a field's mean is not finite")

    @property
    def sources(self) -> tuple[str, ...]:
        """The table's columns that it reads."""
        return self.parts or (self.name,)

    @property
    def width(self) -> int:
        """How many of the matrix's columns are its own."""
        if self.kind in (NUMBER, DATE):
            return 1 + self.has_blanks
        return len(self.levels) + bool(self.rare)

    def name_of(self, place: int) -> str:
        """The name of one of its own columns."""
        if self.kind in (NUMBER, DATE):
            return self.named("") if place else self.name
        return self.named(self.levels[place] if place < len(self.levels) else "(rare)")

    def named(self, level: str) -> str:
        return f"{self.name}={':'.join(part or '(blank)' for part in level.split(BETWEEN_LEVELS))}"


@dataclasses.dataclass(frozen=True)
class Encoding:
    """The matrix has each field's own columns in turn, and then the hashed ones."""

    header: tuple[str, ...]  # Every column of the table, in order.
    fields: tuple[Field, ...]
    labels: tuple[Field, ...] = ()
    weight: Field | None = None
    offset: Field | None = None
    exposure: Field | None = None
    hash_bits: int = 0
    common: tuple[tuple[int, str], ...] = ()  # Some buckets, each with a level that is often in it.

    def __post_init__(self) -> None:
        hashes = any(field.kind == HASHED for field in self.fields)
        if type(self.hash_bits) is not int or not hashes <= self.hash_bits <= MAX_HASH_BITS:
            raise ValueError("the number of hash bits is out of range")
        if not all(type(name) is str for name in (*self.header, *dict(self.common).values())):
            raise ValueError("a name is not text")

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """Each field's first column, and then the first hashed one."""
        return np.array([0, *itertools.accumulate(field.width for field in self.fields)])

    @property
    def width(self) -> int:
        return int(self.starts[-1]) + (2**self.hash_bits if self.hash_bits else 0)

    @property
    def class_names(self) -> tuple[str, ...]:
        """The label's levels if it is text. A row's label is then a place among them."""
        return self.labels[0].levels if self.labels else ()

    def with_columns(self, **roles: str | None) -> "Encoding":
        """With the offset or the exposure taken from the column of this name, if one is given."""
        given: Any = {role: Field(name, NUMBER) for role, name in roles.items() if name is not None}
        return dataclasses.replace(self, **given) if given else self

    def names(self, columns: Iterable[int]) -> list[str]:
        """Such as `Density`, `Region=R82` or, for a hashed column, `#517 (site=a.com)`."""
        chosen, starts = np.fromiter(columns, np.int64), self.starts.tolist()
        common = {bucket: f" ({name})" for bucket, name in self.common}
        owners = np.searchsorted(self.starts, chosen, side="right") - 1
        return [
            self.fields[owner].name_of(column - starts[owner])
            if owner < len(self.fields)
            else f"#{column - starts[-1]}{common.get(column - starts[-1], '')}"
            for column, owner in zip(chosen.tolist(), owners.tolist(), strict=True)
        ]

    def groups(self) -> np.ndarray:
        """A label for each column: its field's place. A hashed column has one of its own."""
        count = len(self.fields)
        own = np.repeat(np.arange(count), np.diff(self.starts))
        return np.append(own, count + np.arange(self.width - own.size))

    def to_json(self) -> bytes:
        def stated(thing: Any) -> dict[str, Any]:
            members = ((each, getattr(thing, each.name)) for each in dataclasses.fields(thing))
            return {each.name: value for each, value in members if value != each.default}

        return json.dumps(self, default=stated, separators=(",", ":"), ensure_ascii=False).encode()

    @classmethod
    def from_json(cls, content: bytes) -> "Encoding":
        """Raises ValueError, TypeError or KeyError if it is damaged."""

        def field(members: Any) -> Field:
            pairs = dict(members).items()
            given: Any = {key: tuple(each) if type(each) is list else each for key, each in pairs}
            return Field(**given)

        stated = dict(json.loads(content))
        roles = {
            key: field(stated[key]) for key in ("weight", "offset", "exposure") if key in stated
        }
        return cls(
            header=tuple(stated["header"]),
            fields=tuple(map(field, stated["fields"])),
            labels=tuple(map(field, stated.get("labels", ()))),
            hash_bits=stated.get("hash_bits", 0),
            common=tuple((int(bucket), name) for bucket, name in stated.get("common", ())),
            **roles,
        )
