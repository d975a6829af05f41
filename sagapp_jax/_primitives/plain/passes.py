"""Passes over all the rows."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import times, widened
from sagapp_jax._primitives.plain import dense
from sagapp_jax._primitives.plain.entries import peek, sum_by_column, sum_by_row
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem


def margins(problem: Problem, w: Array, intercept: Array) -> Array:
    rows = problem.rows
    if rows.matrix is None:
        products = sum_by_row(rows, lambda j, x: times(x, peek(w, j)), *problem.margin_shape)
    else:
        products = dense.dot(rows.matrix, w)
    return products + jnp.broadcast_to(intercept, products.shape)


def full_pass(problem: Problem, w: Array, intercept: Array, table: Array, refresh: Array) -> Pass:
    """Finds the loss at w, moves the table towards the gradients there, and recomputes ū.

    `refresh` is how far each entry moves: one replaces it, and zero keeps it.
    """
    rows, loss, y, weights = problem.rows, problem.loss, problem.labels, problem.weights
    classes, z = problem.margin_shape, problem.with_offset(margins(problem, w, intercept))
    table = times(refresh * weights, loss.derivative(z, y)) + times(1 - refresh, table)
    if rows.matrix is None:
        u_bar = sum_by_column(rows, lambda i, x: times(x, peek(table, i)), *classes) / rows.shape[0]
    else:
        u_bar = dense.sum_rows(table, rows.matrix) / rows.shape[0]
    return Pass(table, u_bar, jnp.mean(table, axis=0), jnp.mean(weights * loss.value(z, y)))


def mean_conjugate(problem: Problem, table: Array, factor: Array, intercept: Array) -> Array:
    """The mean conjugate of z ↦ sᵢ·ℓ(z + intercept + offsetᵢ, yᵢ), at `factor` times the table."""
    weights = problem.weights
    a = factor * table / widened(jnp.where(weights > 0, weights, 1), table)
    offset = a * problem.with_offset(jnp.broadcast_to(intercept, a.shape))
    offset = jnp.sum(offset, axis=1) if problem.margin_shape else offset
    return jnp.mean(weights * (problem.loss.conjugate(a, problem.labels) - offset))


def column_profile(problem: Problem) -> Profile:
    """Counts and measures each column's entries, in the rows that have any weight.

    A row far larger than the rest is first brought to their size, or it would shorten the steps of
    all its columns. A row's size is the mean of its entries' binary exponents.
    """
    rows = problem.rows
    lengths = jnp.diff(rows.offsets).astype(problem.dtype)
    used = (problem.weights > 0) & (lengths > 0)
    levels = sum_by_row(rows, lambda _, x: jnp.frexp(x)[1].astype(x.dtype)) / jnp.maximum(
        lengths, 1
    )
    excess = levels - jnp.sum(jnp.where(used, levels, 0)) / jnp.maximum(jnp.sum(used), 1)
    factors = used * jnp.where(excess > 3, jnp.exp2(-excess / 2), 1)
    counts = sum_by_column(rows, lambda i, x: peek(used.astype(x.dtype), i))
    roots = sum_by_column(rows, lambda i, x: peek(factors, i) * jnp.sqrt(jnp.abs(x)))
    counting = (problem.weights > 0) & ((lengths > 0) | problem.fit_intercept)
    count, weight = jnp.sum(counting, dtype=counts.dtype), jnp.sum(counting * problem.weights)
    mean_weight = jnp.where(count > 0, weight / count, 1)
    return Profile.of(counts, (roots / jnp.maximum(counts, 1)) ** 2, count, mean_weight)


def squared_row_norms(problem: Problem) -> Array:
    """‖xᵢ‖² for each row."""
    return sum_by_row(problem.rows, lambda _, x: x * x)
