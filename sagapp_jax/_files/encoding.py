"""How a table's columns became a matrix's. Models and converted files hold it, as JSON."""

import dataclasses
import functools
import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

NUMBER, DATE, LEVELS, HASHED = _KINDS = "number", "date", "levels", "hashed"
MARKS, ORDERS = (".", ","), ("dmy", "mdy", "ymd")
OPEN = "open"  # In place of a mark, if training showed none. Earlier formats recorded nothing.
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
    decimal: str = ""
    date_order: str = ""
    first_year: int = 1969
    levels: tuple[str, ...] = ()
    pooled: int = 0
    rare: tuple[str, ...] = ()  # The pooled levels themselves, which only earlier formats hold.

    def __post_init__(self) -> None:
        texts = self.name, self.unit, self.decimal, self.date_order, *self.parts, *self.levels
        if self.kind not in _KINDS or set(map(type, texts + self.rare)) != {str}:
            raise ValueError("a field has an unknown kind, or a name that is not text")
        if self.decimal not in ("", OPEN, *MARKS) or self.date_order not in ("", *ORDERS):
            raise ValueError("a field has an unknown format")
        if not math.isfinite(self.mean) or {type(self.first_year), type(self.pooled)} != {int}:
            raise ValueError("a field's mean is not finite, or its year or count is not whole")

    @property
    def sources(self) -> tuple[str, ...]:
        """The table's columns that it reads."""
        return self.parts or (self.name,)

    @property
    def is_numeric(self) -> bool:
        return self.kind in (NUMBER, DATE)

    @property
    def width(self) -> int:
        """How many columns its values take. The flag of its blanks is not among them."""
        return 1 if self.is_numeric else len(self.levels) + bool(self.pooled)

    def name_of(self, place: int) -> str:
        """The name of one of its own columns. Any but a number's first is its flag."""
        if self.is_numeric:
            return self.named("") if place else self.name
        return self.named(self.levels[place] if place < len(self.levels) else "(rare)")

    def named(self, level: str) -> str:
        return f"{self.name}={':'.join(part or '(blank)' for part in level.split(BETWEEN_LEVELS))}"


@dataclasses.dataclass(frozen=True)
class Encoding:
    """The matrix has each field's values in turn, then the flags of blanks, then the hashes."""

    header: tuple[str, ...]  # Every column of the table, in order.
    fields: tuple[Field, ...]
    labels: tuple[Field, ...] = ()
    weight: Field | None = None
    offset: Field | None = None
    exposure: Field | None = None
    hash_bits: int = 0
    common: tuple[tuple[int, str], ...] = ()  # Some buckets, each with a level that is often in it.
    spellings: tuple[tuple[float, str], ...] = ()  # Classes as the user wrote them, such as +1.
    flags_last: bool = False  # Earlier formats have each flag right after its number.

    def __post_init__(self) -> None:
        hashes = any(field.kind == HASHED for field in self.fields)
        if type(self.hash_bits) is not int or not hashes <= self.hash_bits <= MAX_HASH_BITS:
            raise ValueError("the number of hash bits is out of range")
        texts = *self.header, *(text for _, text in self.common + self.spellings)
        if not all(type(text) is str for text in texts):
            raise ValueError("a name is not text")

    @functools.cached_property
    def owners(self) -> np.ndarray:
        """The place of each column's field, up to the hashed columns, which have no one field."""
        values = np.repeat(np.arange(len(self.fields)), [field.width for field in self.fields])
        owners = np.append(values, np.flatnonzero([field.has_blanks for field in self.fields]))
        return owners if self.flags_last else np.sort(owners)

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """Each field's first column."""
        widths = [each.width + (each.has_blanks and not self.flags_last) for each in self.fields]
        return np.cumsum([0, *widths])[:-1]

    @property
    def numeric(self) -> np.ndarray:
        """The columns of numbers and dates. All others are indicators."""
        return self.starts[np.flatnonzero([field.is_numeric for field in self.fields])]

    @property
    def flags(self) -> np.ndarray:
        """The column that marks the blanks, for each field that has one."""
        if self.flags_last:
            return np.arange(sum(field.width for field in self.fields), self.owners.size)
        return self.starts[np.flatnonzero([field.has_blanks for field in self.fields])] + 1

    def columns_of(self, place: int) -> np.ndarray:
        """All of one field's columns."""
        return np.flatnonzero(self.owners == place)

    def indicators(self, place: int) -> slice:
        """Those of a field of levels. A row has a 1 in one, or in none if its level is unseen."""
        return slice(start := int(self.starts[place]), start + self.fields[place].width)

    @property
    def width(self) -> int:
        return self.owners.size + (2**self.hash_bits if self.hash_bits else 0)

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
        owners, starts, own = self.owners, self.starts.tolist(), self.owners.size
        common = {bucket: f" ({name})" for bucket, name in self.common}
        return [
            self.fields[owners[column]].name_of(column - starts[owners[column]])
            if column < own
            else f"#{column - own}{common.get(column - own, '')}"
            for column in map(int, columns)
        ]

    def groups(self) -> np.ndarray:
        """A label for each column: its field's place. A hashed column has one of its own."""
        return np.append(self.owners, len(self.fields) + np.arange(self.width - self.owners.size))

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
            return Field(**{"pooled": len(given.get("rare", ()))} | given)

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
            spellings=tuple((float(value), text) for value, text in stated.get("spellings", ())),
            flags_last=bool(stated.get("flags_last")),
            **roles,
        )
