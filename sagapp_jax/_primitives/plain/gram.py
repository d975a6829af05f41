"""The Hessian of the loss on a working set, as products of dense tiles of rows."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._primitives.plain.dense import dot, matrix_of
from sagapp_jax._primitives.plain.entries import put
from sagapp_jax._primitives.plain.products import Map, scan_blocks
from sagapp_jax._problem.problem import Problem

_MOST_UNKNOWNS = 512


def slot_count(problem: Problem) -> int:
    """The columns that the matrix always has room for, besides the intercept."""
    return max(min(problem.shape[1], _MOST_UNKNOWNS // math.prod(problem.margin_shape)), 1)


def holds_all_columns(problem: Problem) -> bool:
    return problem.shape[1] * math.prod(problem.margin_shape) <= _MOST_UNKNOWNS


def gram_limits(problem: Problem) -> tuple[Array, Array]:
    """The most columns that a Newton step can take, and the fewest that it pays for."""
    count = jnp.asarray(slot_count(problem), problem.dtype)
    return count * (math.prod(problem.margin_shape) <= _MOST_UNKNOWNS), count


def gram(problem: Problem, columns: Array, centres: Array, curvatures: Array) -> Array:
    """Its row is slot·K + class. The slots are `columns` less their `centres`, then the intercept.

    `curvatures` is n × K. With K > 1, a row's h stands for diag(h) − h·hᵀ / Σh.
    """
    (n, d), width, classes = problem.shape, columns.size + 1, curvatures.shape[1]
    slots = put(jnp.full(d + 1, width, jnp.int32), columns, jnp.arange(width - 1, dtype=jnp.int32))
    columns, centres = jnp.append(columns, d), jnp.append(centres, -1)
    # If all columns are wanted, it is cheaper to order the small matrix than to gather the rows.
    whole = width == d + 1 and matrix_of(problem.rows) is not None
    centres = put(centres, columns, centres) if whole else centres
    first, second = np.triu_indices(classes)

    def add_block(sums: Array, X: Any, own: Map) -> tuple[Array, None]:
        tile = jnp.pad(X.matrix, ((0, 0), (0, 1))) if whole else X.columns(columns, slots)
        tile, weights = tile - centres[None], _blocks(own(curvatures))
        weighted = weights[:, first, second].T[:, None] * tile.T[None]
        return sums + dot(weighted.reshape(-1, len(tile)), tile), None

    zeros = jnp.zeros((first.size * width, width), problem.dtype)
    sums = scan_blocks(problem.rows, add_block, zeros, len(zeros))[0].reshape(-1, width, width)
    sums = sums[:, columns][:, :, columns] if whole else sums
    pairs = np.zeros((classes, classes), np.int32)
    pairs[first, second] = pairs[second, first] = np.arange(first.size)
    return sums[pairs].transpose(2, 0, 3, 1).reshape(width * classes, -1) / n


def _blocks(h: Array) -> Array:
    if h.shape[1] == 1:
        return h[:, :, None]
    total, own = jnp.sum(h, axis=1, keepdims=True), jnp.eye(h.shape[1], dtype=bool)[None]
    pairs = jnp.where(own, 0, (h / jnp.where(total > 0, total, 1))[:, :, None] * h[:, None])
    # Taking a class's square from its h would lose the digits of a sure row.
    return jnp.where(own, jnp.sum(pairs, axis=2, keepdims=True), -pairs)
