"""Passes over all the rows."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.plain.products import Map, by_column, by_row, scan_blocks
from sagapp_jax._primitives.records import Pass, Profile, TableSizes
from sagapp_jax._problem.losses.base import shifted
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import times, widened
from sagapp_jax._tracing.reduce import totals

_MOST_IN_A_RUN = 2**16  # A running float32 sum of so many sizes keeps the two digits they need.


def margins(problem: Problem, w: Array, intercept: Array) -> Array:
    products = by_row(problem.rows, w)
    return products + jnp.broadcast_to(intercept, products.shape)


def full_pass(problem: Problem, w: Array, intercept: Array, table: Array, refresh: Array) -> Pass:
    """Finds the loss at w, moves the table towards the gradients there, and recomputes ū.

    `refresh` is how far each entry moves: one replaces it, and zero keeps it.
    """
    rows, loss, y, weights = problem.rows, problem.loss, problem.labels, problem.weights
    z = problem.with_offset(margins(problem, w, intercept))
    table = times(refresh * weights, loss.derivative(z, y)) + times(1 - refresh, table)
    u_bar = by_column(rows, table) / rows.shape[0]
    return Pass(table, u_bar, jnp.mean(table, axis=0), jnp.mean(weights * loss.value(z, y)))


def mean_loss(problem: Problem, intercept: Array) -> Array:
    """With no weights."""
    z = shifted(intercept, problem.labels, problem.offset)
    return jnp.mean(problem.weights * problem.loss.value(z, problem.labels))


def mean_conjugate(problem: Problem, table: Array, factor: Array, intercept: Array) -> Array:
    """The mean conjugate of z ↦ sᵢ·ℓ(z + intercept + offsetᵢ, yᵢ), at `factor` times the table."""
    weights = problem.weights
    a = factor * table / widened(jnp.where(weights > 0, weights, 1), table)
    offset = a * problem.with_offset(jnp.broadcast_to(intercept, a.shape))
    offset = jnp.sum(offset, axis=1) if problem.margin_shape else offset
    return jnp.mean(weights * (problem.loss.conjugate(a, problem.labels) - offset))


def table_sizes(problem: Problem, table: Array) -> TableSizes:
    positive, negative = (jnp.mean(jnp.maximum(side, 0)) for side in (table, -table))
    return TableSizes(positive, negative, totals(table**2, table)[0] / float(table.size))


def column_profile(problem: Problem) -> Profile:
    """Counts and measures each column's entries, in the rows that have any weight.

    A row far larger than the rest is first brought to their size, or it would shorten the steps of
    all its columns. A row's size is the mean of its entries' binary exponents.
    """
    rows = problem.rows

    def sizes(_: None, X: Any, own: Map) -> tuple[None, Any]:
        return None, [X.times(None, of) for of in (_present, _exponent)]

    lengths, levels = scan_blocks(rows, sizes, None)[1]
    used, levels = (problem.weights > 0) & (lengths > 0), levels / jnp.maximum(lengths, 1)
    excess = levels - jnp.sum(jnp.where(used, levels, 0)) / jnp.maximum(jnp.sum(used), 1)
    factors = used * jnp.where(excess > 3, jnp.exp2(-excess / 2), 1)
    carefully = problem.shape[0] > _MOST_IN_A_RUN
    counts = by_column(rows, used.astype(problem.dtype), _present, carefully)
    roots = by_column(rows, factors, lambda x: jnp.sqrt(jnp.abs(x)), carefully)
    counting = (problem.weights > 0) & ((lengths > 0) | problem.fit_intercept)
    count, weight = jnp.sum(counting, dtype=counts.dtype), jnp.sum(counting * problem.weights)
    mean_weight = jnp.where(count > 0, weight / count, 1)
    return Profile.of(counts, (roots / jnp.maximum(counts, 1)) ** 2, count, mean_weight)


def squared_row_norms(problem: Problem) -> Array:
    """‖xᵢ‖² for each row."""
    return by_row(problem.rows, of=jnp.square)


def _exponent(x: Array) -> Array:
    return jnp.frexp(x)[1].astype(x.dtype)


def _present(x: Array) -> Array:
    return (x != 0).astype(x.dtype)
