"""Data that is mostly non-zero, held as a matrix so that passes and batches are matrix products."""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives.plain.entries import fold_all
from sagapp_jax._programs import program

_SPARSEST = 0.25
_BLOCK = 128


def is_dense(rows: Rows) -> bool:
    return rows.size >= _SPARSEST * rows.shape[0] * rows.shape[1]


@program
def to_matrix(rows: Rows) -> Array:
    def visit(matrix: Array, i: Array, j: Array, x: Array) -> Array:
        return matrix.at[i, j].set(x, mode="drop")

    return fold_all(rows, visit, jnp.zeros(rows.shape, rows.values.dtype))


def dot(a: Array, b: Array) -> Array:
    """An accelerator would otherwise round float32 to half its digits."""
    return jnp.matmul(a, b, precision="highest")


def sum_rows(factors: Array, matrix: Array) -> Array:
    """factors @ matrix, in blocks: a running float32 sum is too coarse for a certificate."""
    if factors.ndim == 2:
        return jax.vmap(sum_rows, (1, None), 1)(factors, matrix)
    head = len(factors) // _BLOCK * _BLOCK
    blocks = matrix[:head].reshape(-1, _BLOCK, matrix.shape[1])
    sums = dot(factors[:head].reshape(-1, 1, _BLOCK), blocks)
    return jnp.sum(sums, axis=(0, 1)) + dot(factors[head:], matrix[head:])
