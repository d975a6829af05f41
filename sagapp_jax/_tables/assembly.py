"""Builds rows of the matrix from the cells of a batch."""

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.encoding import HASHED, Encoding, Field

_CELLS_AT_ONCE = 2**17  # So that a part stays in the cache while it is turned and packed.


class Piece(NamedTuple):
    """Consecutive rows. A label that is text is its place among the levels, or -1 if unseen."""

    X: sp.csr_matrix
    y: np.ndarray | None  # NaN where it is blank. Several targets have a column each.
    weights: np.ndarray | None
    offsets: np.ndarray | None


def finder_of(field: Field) -> Callable[[Collection[str]], np.ndarray]:
    """What finds the places of levels among the field's columns, with -1 for an unseen one."""
    places = dict.fromkeys(field.rare, len(field.levels))
    places |= {level: place for place, level in enumerate(field.levels)}
    # Pooled levels are not kept, so a new one cannot be told from them.
    other = itertools.repeat(len(field.levels) if field.pooled and not field.rare else -1)
    return lambda levels: np.fromiter(map(places.get, levels, other), np.int32, len(levels))


def assemble(
    encoding: Encoding, rows: int, cells: Sequence[np.ndarray], others: Sequence[np.ndarray | None]
) -> Piece:
    """Takes each field's numbers, hashes, or places with -1 for an unseen level.

    `others` are the labels, the weight, the offset and the exposure, each None if it is absent.
    """
    *labels, weights, offsets, exposures = others
    known = [label for label in labels if label is not None]
    y = np.column_stack(known).astype(np.float64) if known and len(known) == len(labels) else None
    if exposures is not None:
        offsets = np.log(exposures) + (0 if offsets is None else offsets)
    y = y[:, 0] if y is not None and len(labels) == 1 else y
    # Copies, so that the batch's other cells can be freed.
    weights, offsets = (None if each is None else each.copy() for each in (weights, offsets))
    return Piece(_matrix(encoding, rows, cells), y, weights, offsets)


def _matrix(encoding: Encoding, rows: int, cells: Sequence[np.ndarray]) -> sp.csr_matrix:
    """Gives every row the same slots, and then drops the zeros and adds up the collisions."""
    fields, starts, flags = encoding.fields, encoding.starts, encoding.flags
    hashes = [each for field, each in zip(fields, cells, strict=True) if field.kind == HASHED]
    firsts = [start for field, start in zip(fields, starts, strict=True) if field.kind != HASHED]
    own = len(firsts) + flags.size
    values, columns = np.empty((own, rows)), np.empty((own, rows), np.int32)
    slot_of = np.argsort(np.argsort([*firsts, *flags])).tolist()  # So that columns ascend.
    slots_of_values, slots_of_flags = iter(slot_of), zip(slot_of[len(firsts) :], flags, strict=True)
    for field, start, each in zip(fields, starts.tolist(), cells, strict=True):
        if field.kind == HASHED:
            continue
        slot = next(slots_of_values)
        if field.is_numeric:
            blank = np.isnan(each)
            values[slot], columns[slot] = each, start
            values[slot, np.flatnonzero(blank)] = field.mean
            if field.has_blanks:
                slot, flag = next(slots_of_flags)
                values[slot], columns[slot] = blank, flag
        else:
            values[slot], columns[slot] = each >= 0, start + np.maximum(each, 0)
    slots = own + len(hashes)
    data, indices = np.empty((rows, slots)), np.empty((rows, slots), np.int32)
    buckets = np.array(hashes, np.uint32).reshape(len(hashes), rows)
    buckets &= np.uint32(2**encoding.hash_bits - 1)
    buckets += np.uint32(encoding.owners.size)
    for first in range(0, rows, step := max(_CELLS_AT_ONCE // max(slots, 1), 16)):
        part = slice(first, first + step)
        data[part, :own], data[part, own:] = values[:, part].T, 1
        indices[part, :own], indices[part, own:] = columns[:, part].T, buckets[:, part].T
        indices[part, own:].sort()
    ends = np.arange(rows + 1, dtype=np.int32) * np.int32(slots)
    X = sp.csr_matrix((data.ravel(), indices.ravel(), ends), shape=(rows, encoding.width))
    X.eliminate_zeros()
    X.has_sorted_indices, X.has_canonical_format = True, len(hashes) < 2
    X.sum_duplicates()
    return X
