"""Algorithm 1 with batches of one, and lazy updates.

XLA copies a buffer unless the data flow orders each read of it before the next write. Hence the
separate loops over a row, and ū being written before w reads it. tests/primitives/test_in_place.py
checks the compiled program.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.plain.entries import add, fold_row, put, take
from sagapp_jax._primitives.records import Draws, Iterate
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import outer, times

_Columns = tuple[Array, Array, Array]  # w, ū and the stamps.


def single_steps(problem: Problem, at: Iterate, draws: Draws) -> Iterate:
    """Takes a step on the row that the key gives to each draw."""

    def step(t: Array, at: Iterate) -> Iterate:
        i = sampling.random_row(draws.key, sampling.advanced(draws.first, t), problem.shape[0])
        return _single_step(problem, at, draws, i)

    return jax.lax.fori_loop(jnp.int32(0), draws.count, step, at)


def catch_up(problem: Problem, at: Iterate, step_size: Array) -> Array:
    """Returns w with its pending updates applied."""
    return problem.penalty.lazy_prox(at.w, step_size, at.u_bar, at.clock - at.stamps)


def _single_step(problem: Problem, at: Iterate, draws: Draws, i: Array) -> Iterate:
    gamma, share = draws.step_size, draws.remember / problem.shape[0]
    penalty = problem.penalty

    def catch_up_and_dot(carry: tuple[Array, Array], j: Array, x: Array) -> tuple[Array, Array]:
        w, margin = carry
        missed = at.clock - take(at.stamps, j)
        w = put(w, j, penalty.lazy_prox(take(w, j), gamma, take(at.u_bar, j), missed, j))
        return w, margin + jnp.sum(times(x, take(w, j)), axis=0)

    w, margin = fold_row(
        problem.rows, i, catch_up_and_dot, (at.w, problem.with_offset(at.intercept, i))
    )
    weight = problem.weights.at[i].get(mode="clip")
    change = weight * problem.loss.derivative(margin, problem.labels[i]) - at.table[i]

    def update(carry: _Columns, j: Array, x: Array) -> _Columns:
        w, u_bar, stamps = carry
        u_bar = add(u_bar, j, outer(x, change) * share)
        G = outer(x, change) * (1 - share) + take(u_bar, j)  # ∇fᵢ(w) − aᵢ + ū, with ū as it was.
        w = put(w, j, penalty.prox(take(w, j) - gamma * G, gamma, j))
        return w, u_bar, put(stamps, j, at.clock + 1)

    w, u_bar, stamps = fold_row(problem.rows, i, update, (w, at.u_bar, at.stamps))
    intercept = at.intercept - gamma * problem.fit_intercept * (change + at.table_mean)
    table, table_mean = add(at.table, i, draws.remember * change), at.table_mean + change * share
    return Iterate(w, intercept, table, u_bar, table_mean, stamps, at.clock + 1)
