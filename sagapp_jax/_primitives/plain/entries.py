"""Loops over a matrix's entries in chunks of a fixed size, so that no row is padded to another."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives.control import when

T = TypeVar("T")


def take(array: Array, index: Any) -> Array:
    """Reads `array[index]`, with zero past the end."""
    return array.at[index].get(mode="fill", fill_value=0, wrap_negative_indices=False)


def peek(array: Array, index: Array) -> Array:
    """Reads `array[index]`, with the last item past the end. It is cheaper than `take`."""
    return array.at[index].get(mode="clip", wrap_negative_indices=False)


def put(array: Array, index: Any, values: Array) -> Array:
    """Writes `array[index]`, with no effect past the end."""
    return array.at[index].set(values, mode="drop", wrap_negative_indices=False)


def add(array: Array, index: Any, values: Array) -> Array:
    """Adds to `array[index]`, with no effect past the end."""
    return array.at[index].add(values, mode="drop", wrap_negative_indices=False)


def _entries(rows: Rows, i: Array, positions: Array) -> tuple[Array, Array]:
    """The columns and values at these positions of row i. Past its end they are d and zero."""
    begin, end = peek(rows.offsets, i), peek(rows.offsets, i + 1)
    first, last = peek(rows.value_offsets, i), peek(rows.value_offsets, i + 1)
    inside = positions < end
    columns = jnp.where(inside, peek(rows.columns, positions), rows.num_columns)
    values = peek(rows.values, jnp.where(last - first == 1, first, first + (positions - begin)))
    return columns.astype(jnp.int32), jnp.where(inside, values, 0)


def fold_row(rows: Rows, i: Array, visit: Callable[[T, Array, Array], T], value: T) -> T:
    """Folds `visit(value, columns, values)` over the chunks of row i."""
    mean_length = -(-rows.columns.size // rows.shape[0])
    width = min(max(8, 1 << (mean_length - 1).bit_length()), 512)
    end = take(rows.offsets, i + 1)

    def chunk(carry: tuple[Array, T]) -> tuple[Array, T]:
        start, value = carry
        positions = start + jnp.arange(width, dtype=jnp.uint32)
        return start + width, visit(value, *_entries(rows, i, positions))

    return jax.lax.while_loop(lambda c: c[0] < end, chunk, (take(rows.offsets, i), value))[1]


def dense_row(rows: Rows, i: Array) -> Array:
    return fold_row(rows, i, put, jnp.zeros(rows.num_columns, rows.dtype))


def tiled(rows: Rows, batch: Array) -> Callable[[Callable[[T, Array, Array, Array], T], T], T]:
    """Returns a fold of `visit(value, places in the batch, columns, values)` over these rows.

    Rows are cut into tiles of the mean row length, and a visit gets the entries of as many tiles as
    the batch has places. So padding at most doubles the expected work, however skewed the lengths.
    A row number of n is an empty place.
    """
    places, width = batch.size, min(-(-rows.size // rows.shape[0]), 512)
    begin = peek(rows.offsets, batch)
    tiles = ((peek(rows.offsets, batch + 1) - begin + width - 1) // width).astype(jnp.int32)
    ends = jnp.cumsum(tiles, dtype=jnp.int32)

    def chunk(start: Array) -> tuple[Array, ...]:
        passed = add(jnp.zeros(places, jnp.int32), jnp.maximum(ends - start, 0), jnp.int32(1))
        place = jnp.minimum(jnp.cumsum(passed, dtype=jnp.int32), places - 1)
        tile = start + jnp.arange(places, dtype=jnp.int32) - peek(ends - tiles, place)
        first = peek(begin, place) + width * tile.astype(jnp.uint32)
        positions = first[:, None] + jnp.arange(width, dtype=jnp.uint32)
        j, x = _entries(rows, peek(batch, place)[:, None], positions)
        return jnp.repeat(place, width), j.ravel(), x.ravel()

    # Folds share the first chunk, which is often the only one. Carrying a chunk through the loop
    # also keeps XLA from working it out again in each kernel that reads it.
    zero = jnp.int32(0)
    first = chunk(zero)

    def fold(visit: Callable[[T, Array, Array, Array], T], value: T) -> T:
        def trip(carry: tuple[Array, Any, T]) -> tuple[Array, Any, T]:
            start, entries, value = carry
            value, start = visit(value, *entries), start + places
            return start, when(start < ends[-1], lambda _: chunk(start), entries), value

        return jax.lax.while_loop(lambda c: c[0] < ends[-1], trip, (zero, first, value))[2]

    return fold


def fold_all(rows: Rows, visit: Callable[[T, Array, Array, Array], T], value: T) -> T:
    """Folds `visit(value, row numbers, columns, values)` over all entries, in O(n) memory."""
    width = min(rows.columns.size, max(rows.shape[0], 2**16))

    def chunk(number: Array, value: T) -> T:
        start = jnp.uint32(number) * width
        ends = (jnp.maximum(rows.offsets[1:], start) - start).astype(jnp.int32)
        i = jnp.cumsum(add(jnp.zeros(width, jnp.int32), ends, jnp.int32(1)), dtype=jnp.int32)
        return visit(value, i, *_entries(rows, i, start + jnp.arange(width, dtype=jnp.uint32)))

    return jax.lax.fori_loop(0, -(-rows.columns.size // width), chunk, value)


def sum_by_row(rows: Rows, term: Callable[[Array, Array], Array], *classes: int) -> Array:
    """Sums `term(columns, values)` over each row. It may have a last axis of `classes`."""
    zeros = jnp.zeros((rows.shape[0], *classes), rows.values.dtype)
    return fold_all(rows, lambda sums, i, j, x: add(sums, i, term(j, x)), zeros)


def sum_by_column(rows: Rows, term: Callable[[Array, Array], Array], *classes: int) -> Array:
    """Sums `term(row numbers, values)` over each column."""
    zeros = jnp.zeros((rows.num_columns, *classes), rows.values.dtype)
    if zeros.dtype == jnp.float64:
        return fold_all(rows, lambda sums, i, j, x: add(sums, j, term(i, x)), zeros)
    # A running float32 sum over a long column is too coarse for a certificate. So split each term
    # into a multiple of a power of two on which the column's sum is exact, and a tiny remainder.
    bound = fold_all(rows, lambda sums, i, j, x: add(sums, j, jnp.abs(term(i, x))), zeros)
    grid = jnp.ldexp(jnp.float32(1), jnp.maximum(jnp.frexp(bound)[1] - 22, -120))

    def visit(sums: tuple[Array, Array], i: Array, j: Array, x: Array) -> tuple[Array, Array]:
        unit, whole = grid.at[j].get(mode="clip"), term(i, x)
        coarse = jnp.round(whole / unit) * unit
        return add(sums[0], j, coarse), add(sums[1], j, whole - coarse)

    coarse, fine = fold_all(rows, visit, (zeros, zeros))
    return coarse + fine
