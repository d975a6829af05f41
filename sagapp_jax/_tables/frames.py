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


def names_of(frame: Any) -> list[Any]:
    return list(frame.column_names if library_of(frame) == "pyarrow" else frame.columns)


def as_numbers(frame: Any) -> np.ndarray | None:
    """A table of numbers and booleans as an array, with NaN for a blank. None for any other."""
    if (library := library_of(frame)) == "pandas":
        frame = frame.infer_objects() if any(str(k) == "object" for k in frame.dtypes) else frame
        if any(kind.kind not in "biuf" for kind in frame.dtypes):
            return None
        array = np.asarray(frame)  # It has objects if types are mixed, or can be null.
        return frame.to_numpy(np.float64, na_value=np.nan) if array.dtype == object else array
    if library == "polars" and hasattr(frame, "to_numpy"):
        kinds = frame.dtypes
    elif library == "pyarrow":
        kinds = frame.schema.types
    else:
        return None
    if not all(re.fullmatch(r"(?i)u?int\d+|float\d*|double|bool(ean)?", str(k)) for k in kinds):
        return None
    array = np.asarray(frame)
    return array.astype(np.float64) if array.dtype == object else array
