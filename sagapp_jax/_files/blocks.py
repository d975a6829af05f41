"""Blocks of rows as converted files hold them. docs/files.md gives the layout."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

# A row of a file's index. `position` is that of the block's first byte.
EXTENT = np.dtype([(name, "<u8") for name in ("position", "rows", "entries", "values", "crc32")])

# Steps mix many blocks, so a small file needs small ones. A disk prefers large ones.
_SMALLEST, _LARGEST, _GROWTH = 2**14, 2**20, 1024


def layout(rows: int, entries: int, values: int) -> np.dtype:
    """A block is one record of this type. _cpp/kernels/data/blocks.h reads it too."""
    fields = [("labels", "<f8", (rows,)), ("values", "<f8", (values,))]
    fields += [("offsets", "<u4", (rows + 1,)), ("value_offsets", "<u4", (rows + 1,))]
    return np.dtype([*fields, ("columns", "<u4", (entries,))])


def nbytes(rows: Any, entries: Any, values: Any) -> Any:
    """The size of `layout`, also for arrays."""
    return 16 * rows + 8 * values + 4 * entries + 8


def sizes(block: np.ndarray) -> tuple[int, int, int]:
    """The arguments that give the block's `layout`."""
    return block["labels"].size, block["columns"].size, block["values"].size


def pack(pieces: Iterable[tuple[Any, np.ndarray]]) -> Iterator[np.ndarray]:
    """Cuts and joins CSR matrices with their labels into blocks. Rows must have sorted columns."""
    waiting: list[tuple[np.ndarray, ...]] = []
    done = held = 0
    for X, labels in pieces:
        offsets, columns, value_offsets, values = _compact(X)
        costs = nbytes(np.arange(offsets.size), offsets, value_offsets)
        begin = 0
        while begin < labels.size:
            wanted = min(max(done // _GROWTH, _SMALLEST), _LARGEST)
            end = min(int(np.searchsorted(costs, costs[begin] + wanted - held)), labels.size)
            ends, value_ends = offsets[begin : end + 1], value_offsets[begin : end + 1]
            own = values[value_ends[0] : value_ends[-1]], np.diff(ends), np.diff(value_ends)
            waiting.append((labels[begin:end], *own, columns[ends[0] : ends[-1]]))
            held, begin = held + costs[end] - costs[begin], end
            if held >= wanted:
                yield _joined(waiting)
                waiting, done, held = [], done + held, 0
    if waiting:
        yield _joined(waiting)


def _compact(X: Any) -> tuple[np.ndarray, ...]:
    """Drops zeros, and keeps one value of a row whose values are equal."""
    if not X.data.all():
        X = X.copy()
        X.eliminate_zeros()
    offsets, values = X.indptr.astype(np.int64), X.data
    lengths = np.diff(offsets)
    starts = offsets[:-1][lengths > 0]
    changes = np.zeros(values.size, bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:])
    changes[starts] = False
    varied = np.zeros(lengths.size, bool)
    varied[lengths > 0] = np.logical_or.reduceat(changes, starts)
    kept = np.repeat(varied, lengths)
    kept[starts] = True
    value_offsets = np.cumsum(np.append(np.int64(0), np.where(varied, lengths, lengths > 0)))
    return offsets, X.indices, value_offsets, values[kept]


def _joined(parts: list[tuple[np.ndarray, ...]]) -> np.ndarray:
    labels, values, lengths, value_lengths, columns = map(np.concatenate, zip(*parts, strict=True))
    block = np.zeros((), layout(labels.size, columns.size, values.size))
    block["labels"], block["values"], block["columns"] = labels, values, columns
    block["offsets"][1:], block["value_offsets"][1:] = np.cumsum(lengths), np.cumsum(value_lengths)
    return block


def is_sound(block: np.ndarray, lowest: int, highest: int, largest: float) -> bool:
    """Whether the offsets describe the entries, and all is within its range."""
    rows, entries, values = sizes(block)
    offsets, value_offsets = (block[name].astype(np.int64) for name in ("offsets", "value_offsets"))
    lengths, value_lengths = np.diff(offsets), np.diff(value_offsets)
    return bool(
        rows > 0
        and (*offsets[[0, -1]], *value_offsets[[0, -1]]) == (0, entries, 0, values)
        and lengths.min() >= 0
        and ((value_lengths == lengths) | ((value_lengths == 1) & (lengths > 0))).all()
        and (not entries or lowest <= block["columns"].min() <= block["columns"].max() <= highest)
        and np.abs(block["values"]).max(initial=0) <= largest
        and np.isfinite(block["labels"]).all()
    )


def to_csr(block: np.ndarray, columns: int, index_base: int) -> sp.csr_matrix:
    """The block must be sound."""
    offsets = block["offsets"].astype(np.int32)
    lengths, value_lengths = np.diff(offsets), np.diff(block["value_offsets"])
    copies = np.repeat(np.where(value_lengths == 1, lengths, 1), value_lengths)
    parts = (
        np.repeat(block["values"], copies),
        block["columns"].view(np.int32) - index_base,
        offsets,
    )
    X = sp.csr_matrix(parts, shape=(lengths.size, columns))
    X.has_canonical_format = True
    return X
