"""Recognises the tables of pandas, Polars and Arrow, and imports none of them."""

import re
from typing import Any

import numpy as np


def library_of(thing: Any) -> str | None:
    """None for anything but a table."""
    for kind in type(thing).__mro__:
        library = kind.__module__.partition(".")[0]
        if library in ("pandas", "polars") and kind.__name__ in ("DataFrame", "LazyFrame"):
            return library
        if library == "pyarrow" and kind.__name__ in ("Table", "RecordBatch"):
            return library
    return None


def needs_encoding(thing: Any) -> bool:
    """Whether it is a table with anything but numbers in it, or with blanks."""
    library = library_of(thing)
    if library == "pandas":
        typed = thing.infer_objects() if any(str(k) == "object" for k in thing.dtypes) else thing
        return any(kind.kind not in "biuf" for kind in typed.dtypes) or typed.isna().any(axis=None)
    if library == "polars":
        return not hasattr(thing, "to_numpy") or not all(map(_is_plain_in_polars, thing))
    return library is not None and not all(map(_is_plain_in_arrow, thing.columns))


def _is_plain_in_polars(column: Any) -> bool:
    if column.dtype.is_float():
        return not (column.null_count() or column.is_nan().any())
    return (column.dtype.is_integer() or str(column.dtype) == "Boolean") and not column.null_count()


def _is_plain_in_arrow(column: Any) -> bool:
    numeric = re.fullmatch(r"u?int\d+|float|double|bool", str(column.type))
    return bool(numeric) and not column.null_count and not np.isnan(np.asarray(column)).any()


def as_array(frame: Any) -> np.ndarray:
    """Of a table that needs no encoding."""
    array = np.asarray(frame)  # pandas gives objects for booleans beside numbers.
    return frame.to_numpy(np.float64) if array.dtype == object else array
