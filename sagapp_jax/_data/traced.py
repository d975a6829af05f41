"""Builds Rows inside a JAX transformation, where shapes are fixed and values cannot be checked."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._data.rows import Rows, check_entries
from sagapp_jax._tracing.pytree import Pytree, static


class Coordinates(Pytree):
    """BCOO's entries: in any order, with repeats that add, and padding out of range."""

    indices: Array
    data: Array
    shape: tuple[int, int] = static()


def to_rows(X: Coordinates | Array, dtype: Any) -> Rows:
    """Converts coordinates or a dense matrix, with room for all the entries that it stores."""
    n, d = X.shape
    check_entries(X.data.size if isinstance(X, Coordinates) else n * d)
    if isinstance(X, Coordinates):
        row, column, value, keep = _merge_repeats(X, dtype)  # A stored zero has a derivative.
    else:
        row, column = jnp.indices(X.shape).reshape(2, -1)
        value = X.astype(dtype).ravel()
        keep = value != 0
    (kept,) = jnp.nonzero(keep, size=keep.size)
    sizes = jnp.zeros(n + 1, jnp.uint32).at[row + 1].add(keep.astype(jnp.uint32), mode="drop")
    offsets = jnp.cumsum(sizes, dtype=jnp.uint32)
    return Rows(offsets, column[kept].astype(jnp.uint32), offsets.copy(), value[kept], d)


def _merge_repeats(X: Coordinates, dtype: Any) -> tuple[Array, Array, Array, Array]:
    """Sorts the entries, and moves the sum of repeated ones to the first, which it marks."""
    n, d = X.shape
    row, column = jnp.pad(X.indices.astype(int), ((0, 1), (0, 0))).T  # Never empty.
    value = jnp.pad(X.data.astype(dtype), (0, 1))
    row, column = jnp.where(row < 0, row + n, row), jnp.where(column < 0, column + d, column)
    inside = (row >= 0) & (row < n) & (column >= 0) & (column < d)
    row, column = jnp.where(inside, row, n), jnp.where(inside, column, 0)
    row, column, value = jax.lax.sort((row, column, value), num_keys=2)
    fresh = (row != jnp.roll(row, 1)) | (column != jnp.roll(column, 1))
    first = jax.lax.cummax(jnp.where(fresh, jnp.arange(row.size), 0))
    return row, column, jnp.zeros_like(value).at[first].add(value), fresh & (row < n)


def entries(rows: Rows) -> tuple[Array, Array, Array]:
    """The row, column and value at each place of the room. Past the last row, they have n and 0."""
    offsets, value_offsets, columns, values = map(
        jnp.asarray, (rows.offsets, rows.value_offsets, rows.columns, rows.values)
    )
    places = jnp.arange(rows.size, dtype=jnp.uint32)
    i = jnp.searchsorted(offsets[1:], places, side="right")
    within = jnp.where(jnp.diff(value_offsets)[i] == 1, 0, places - offsets[i])
    x = values.at[value_offsets[i] + within].get(mode="clip")
    return i, columns, jnp.where(i < rows.shape[0], x, 0)
