"""Data that is mostly non-zero, held as a matrix so that all work on it is matrix products."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._data.dense import Dense, stride
from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives.plain.entries import fold_all, peek
from sagapp_jax._tracing.programs import program

_SPARSEST = 0.25
# A product reads a number far faster than an indexed entry. So a matrix that is this sparse still
# gains, if it has room and is large enough for the time to matter.
_SPARSEST_WITH_ROOM, _FEWEST_NUMBERS, _MOST_NUMBERS = 1 / 16, 2**17, 2**26
_BLOCK = 128


def is_dense(rows: Rows | Dense) -> bool:
    return isinstance(rows, Dense) or rows.size >= _SPARSEST * rows.shape[0] * rows.shape[1]


def gains_as_matrix(rows: Rows) -> bool:
    numbers = rows.shape[0] * rows.shape[1]
    return is_dense(rows) or (
        _FEWEST_NUMBERS <= numbers <= min(_MOST_NUMBERS, rows.size / _SPARSEST_WITH_ROOM)
    )


def matrix_of(rows: Rows | Dense) -> Array | None:
    """The n × d numbers, or None if the rows are to be read by their entries."""
    if isinstance(rows, Dense):
        return to_matrix(rows) if rows.array is None else rows.array
    return rows.matrix


@program
def to_matrix(rows: Rows | Dense) -> Array:
    if isinstance(rows, Dense):
        if rows.is_huge:
            return rows.matrix()
        n, d = rows.extent.astype(jnp.uint32)
        i, j = jnp.indices(rows.shape, jnp.uint32, sparse=True)
        stored = peek(rows.values, i * stride(d) + j)
        stored = stored if rows.centres is None else stored - rows.centres[None]
        return jnp.where((i < n) & (j < d), stored, 0)

    def visit(matrix: Array, i: Array, j: Array, x: Array) -> Array:
        return matrix.at[i, j].set(x, mode="drop")

    return fold_all(rows, visit, jnp.zeros(rows.shape, rows.values.dtype))


def dot(a: Array, b: Array) -> Array:
    """An accelerator would otherwise round float32 to half its digits."""
    return jnp.matmul(a, b, precision="highest")


def sum_rows(factors: Array, matrix: Array, carefully: bool = False) -> Array:
    """matrix.T @ factors. A running float32 sum is too coarse for a certificate, unless it is taken
    `carefully`, in blocks."""
    if not carefully:
        return dot(factors.T, matrix).T
    head = len(factors) // _BLOCK * _BLOCK
    blocks = (each[:head].reshape(-1, _BLOCK, *each.shape[1:]) for each in (factors, matrix))
    sums = jnp.einsum("br...,brj->b...j", *blocks, precision="highest")
    return jnp.sum(sums, axis=0).T + sum_rows(factors[head:], matrix[head:])
