"""Apache Arrow, which is optional. Importing this fails with advice if it is missing."""

from typing import Any

import numpy as np

try:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv as csv
except ImportError as error:
    raise ImportError(
        'tables need Apache Arrow: pip install pyarrow, or pip install "sagapp-jax[tables]"'
    ) from error

__all__ = ["csv", "pa", "pc"]

# Arrow's own conversions to and from Python import pandas, which takes longer than a small fit.
# These go through the buffers.


def texts(items: Any) -> Any:
    """An array of these strings, in which the empty one is null."""
    encoded = [item.encode(errors="replace") for item in items]
    lengths = np.fromiter(map(len, encoded), np.int32, len(encoded))
    ends = np.zeros(lengths.size + 1, np.int32)
    np.cumsum(lengths, out=ends[1:])
    parts = np.packbits(lengths > 0, bitorder="little"), ends, b"".join(encoded)
    return pa.Array.from_buffers(pa.string(), lengths.size, list(map(pa.py_buffer, parts)))


def from_numpy(values: np.ndarray) -> Any:
    if values.dtype == bool:
        kind, content = pa.bool_(), np.packbits(values, bitorder="little")
    else:
        kind, content = pa.from_numpy_dtype(values.dtype), np.ascontiguousarray(values)
    return pa.Array.from_buffers(kind, values.size, [None, pa.py_buffer(content)])


def _bits(array: Any, buffer: int) -> np.ndarray:
    packed, skipped = np.frombuffer(array.buffers()[buffer], np.uint8), array.offset % 8
    bits = np.unpackbits(packed[array.offset // 8 :], count=skipped + len(array), bitorder="little")
    return bits[skipped:].view(bool)


def nulls(array: Any) -> np.ndarray:
    if array.null_count in (0, len(array)):
        return np.full(len(array), bool(array.null_count))
    return ~_bits(array, 0)


def truths(array: Any) -> np.ndarray:
    """A null is false."""
    return _bits(array, 1) & ~nulls(array) if len(array) else np.zeros(0, bool)


def to_numpy(array: Any, dtype: type, null: float) -> np.ndarray:
    """The array must have that dtype already."""
    if array.null_count == len(array):
        return np.full(len(array), null, dtype)
    values: Any = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[
        array.offset :
    ]
    if array.null_count:
        values = values.copy()
        values[np.flatnonzero(nulls(array))] = null
    return values


def spans(strings: Any) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of an array of strings, and the n + 1 places at which they are cut."""
    _, ends, content = strings.buffers()
    cuts = np.frombuffer(ends, np.int32, strings.offset + len(strings) + 1)[strings.offset :]
    return np.frombuffer(content or b"", np.uint8)[cuts[0] : cuts[-1]], cuts - cuts[0]


def distinct(array: Any) -> tuple[Any, np.ndarray]:
    """The distinct values, with null among them if there is one, and each cell's place there."""
    coded = pc.dictionary_encode(array, null_encoding="encode")
    return coded.dictionary, to_numpy(coded.indices, np.int32, 0)


def blanked(strings: Any, where: np.ndarray) -> Any:
    if not where.any():
        return strings
    return pc.if_else(from_numpy(where), pa.nulls(len(strings), pa.string()), strings)


def decoded(array: Any) -> Any:
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def is_text(kind: Any) -> bool:
    return bool(pa.types.is_string(kind))
