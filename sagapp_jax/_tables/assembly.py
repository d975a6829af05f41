"""Builds rows of the matrix from the cells of a batch."""

import collections
import itertools
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.encoding import HASHED, Encoding, Field

FEATURE, LABEL = "feature", "label"
WEIGHT, OFFSET, EXPOSURE = SINGLE_ROLES = "weight", "offset", "exposure"  # At most one field each.
_CELLS_AT_ONCE = 2**17  # So that a part stays in the cache while it is turned and packed.


class Piece(NamedTuple):
    """Consecutive rows. A label that is text is its place among the levels, or -1 if unseen."""

    X: sp.csr_matrix
    y: np.ndarray | None = None  # NaN where it is blank. Several targets have a column each.
    weights: np.ndarray | None = None
    offsets: np.ndarray | None = None


def finder_of(field: Field) -> Callable[[Collection[str]], np.ndarray]:
    """What finds the places of levels among the field's columns, with -1 for an unseen one."""
    places = dict.fromkeys(field.rare, len(field.levels))
    places |= {level: place for place, level in enumerate(field.levels)}
    # Pooled levels are not kept, so a new one cannot be told from them.
    other = itertools.repeat(len(field.levels) if field.pooled and not field.rare else -1)
    return lambda levels: np.fromiter(map(places.get, levels, other), np.int32, len(levels))


def assemble(encoding: Encoding, rows: int, cells: Iterable[tuple[str, np.ndarray]]) -> Piece:
    """Takes each field's role, and its numbers, hashes, or places with -1 for an unseen level."""
    of_role = collections.defaultdict(list)
    for role, own in cells:
        of_role[role].append(own)
    y = None
    if (labels := of_role[LABEL]) and len(labels) == len(encoding.labels):
        y = (labels[0] if len(labels) == 1 else np.column_stack(labels)).astype(np.float64)
    weights, offsets, exposures = (next(iter(of_role[role]), None) for role in SINGLE_ROLES)
    if exposures is not None:
        offsets = np.log(exposures) + (0 if offsets is None else offsets)
    return Piece(_matrix(encoding, rows, of_role[FEATURE]), y, weights, offsets)


def _matrix(encoding: Encoding, rows: int, cells: list[np.ndarray]) -> sp.csr_matrix:
    """Gives every row the same slots, and then drops the zeros and adds up the collisions."""
    hashes, flags = [], iter(encoding.flags.tolist())
    entries: dict[int, tuple[np.ndarray, np.ndarray | int]] = {}  # By a slot's first column.
    for field, start, each in zip(encoding.fields, encoding.starts.tolist(), cells, strict=True):
        if field.kind == HASHED:
            hashes.append(each)
        elif field.is_numeric:
            blank = np.isnan(each)
            entries[start] = np.where(blank, field.mean, each) if blank.any() else each, 0
            if field.has_blanks:
                entries[next(flags)] = blank, 0
        else:
            entries[start] = each >= 0, np.maximum(each, 0)
    own = len(entries)
    values, columns = np.empty((own, rows)), np.empty((own, rows), np.int32)
    for slot, (start, (value, place)) in enumerate(sorted(entries.items())):
        values[slot], columns[slot] = value, start + place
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
