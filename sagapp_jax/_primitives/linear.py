"""Products with the matrix, as full passes with a quadratic loss."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Pass
from sagapp_jax._problem.losses.multinomial import MultinomialModel
from sagapp_jax._problem.losses.squared import Squared
from sagapp_jax._problem.problem import Problem


def least_squares(problem: Problem, weights: Array) -> Problem:
    """The problem whose Hessian is Xᵀ·diag(weights)·X / n, plus the penalty's.

    With K classes, a row's weights s·p stand for s·(diag(p) − p·pᵀ). With K targets they are alike.
    """
    problem = problem.replace(offset=None)
    if weights.ndim == 2 and not problem.loss.coupled:
        return problem.replace(weights=weights[:, 0])
    if weights.ndim == 2:
        sums, loss = jnp.sum(weights, axis=1), MultinomialModel(weights.shape[1])
        labels = weights / jnp.where(sums > 0, sums, 1)[:, None]
        return problem.replace(loss=loss, labels=labels, weights=sums)
    labels = jnp.zeros_like(problem.labels)
    return problem.replace(loss=Squared(), labels=labels, weights=weights, probed_smoothness=None)


def gram_times(problem: Problem, backend: Backend, weights: Array, v: Array, b: Array) -> Pass:
    """Its table is weights·(X·v + b), and so ū is the Hessian times v."""
    gram = least_squares(problem, weights)
    return backend.full_pass(gram, v, b, gram.zeros(gram.shape[0]), jnp.ones((), b.dtype))


def margins(problem: Problem, backend: Backend, v: Array, b: Array) -> Array:
    """X·v + b. With K classes, less each row's mean, which no loss depends on."""
    like = problem.zeros(problem.shape[0]) if problem.margin_shape else problem.weights
    return gram_times(problem, backend, jnp.ones_like(like), v, b).table


def mean_row(problem: Problem, backend: Backend, table: Array) -> Pass:
    """Its ū is Xᵀ·table / n."""
    w, keep = problem.zeros(problem.shape[1]), jnp.zeros((), problem.dtype)
    return backend.full_pass(problem, w, problem.zeros(), table, keep)


def balanced(problem: Problem, backend: Backend, table: Array) -> Array:
    """A nearby table that can be a dual point: with an intercept, it must sum to zero."""
    if not problem.fit_intercept:
        return table
    return problem.loss.balanced(table, problem.weights, backend.table_sizes(problem, table)[:2])
