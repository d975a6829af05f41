"""The Hessian of the loss on a working set, as products of dense tiles of rows."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.plain.entries import add, put, take, tiled
from sagapp_jax._problem.problem import Problem

_MOST_UNKNOWNS = 512
_TILE, _NUMBERS_IN_A_TILE = 1024, 2**22


def slot_count(problem: Problem) -> int:
    """The columns that the matrix always has room for, besides the intercept."""
    return max(min(problem.shape[1], _MOST_UNKNOWNS // math.prod(problem.margin_shape)), 1)


def gram_limits(problem: Problem) -> tuple[Array, Array]:
    """The most columns that a Newton step can take, and the fewest that it pays for."""
    count = jnp.asarray(slot_count(problem), problem.dtype)
    return count * (math.prod(problem.margin_shape) <= _MOST_UNKNOWNS), count


def gram(problem: Problem, columns: Array, centres: Array, curvatures: Array) -> Array:
    """Its row is slot·K + class. The slots are `columns` less their `centres`, then the intercept.

    `curvatures` is n × K. With K > 1, a row's h stands for diag(h) − h·hᵀ / Σh.
    """
    (n, d), width, classes = problem.shape, columns.size + 1, curvatures.shape[1]
    height = max(min(n, _TILE, _NUMBERS_IN_A_TILE // (width * classes**2)), 1)
    slots = put(jnp.full(d + 1, width, jnp.int32), columns, jnp.arange(width - 1, dtype=jnp.int32))
    blank = jnp.broadcast_to(jnp.append(-centres, 1), (height, width))

    def fill(tile: Array, place: Array, j: Array, x: Array) -> Array:
        return add(tile, (place, slots[j]), x)

    def add_tile(number: Array, sums: Array) -> Array:
        batch = jnp.minimum(jnp.int32(number) * height + jnp.arange(height, dtype=jnp.int32), n)
        tile, weights = tiled(problem.rows, batch)(fill, blank), _blocks(take(curvatures, batch))
        return sums + jnp.einsum("rs,rkl,rt->sktl", tile, weights, tile, precision="highest")

    zeros = jnp.zeros((width, classes) * 2, problem.dtype)
    sums = jax.lax.fori_loop(0, -(-n // height), add_tile, zeros)
    return sums.reshape(width * classes, -1) / n


def _blocks(h: Array) -> Array:
    if h.shape[1] == 1:
        return h[:, :, None]
    total, own = jnp.sum(h, axis=1, keepdims=True), jnp.eye(h.shape[1], dtype=bool)[None]
    pairs = jnp.where(own, 0, (h / jnp.where(total > 0, total, 1))[:, :, None] * h[:, None])
    # Taking a class's square from its h would lose the digits of a sure row.
    return jnp.where(own, jnp.sum(pairs, axis=2, keepdims=True), -pairs)
