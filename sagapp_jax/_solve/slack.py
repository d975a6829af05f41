"""Slopes that no dual point can get exactly right.

A column with no penalty needs ū = 0, and one whose penalty is below the rounding of its ū needs
nearly that. Scaling the table into such a constraint would lose the whole bound. But if ū is off
by e, the bound is off by e·w*, so an error within rounding is charged at that price.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import linear
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import times, widened
from sagapp_jax._tracing.pytree import Pytree
from sagapp_jax._tracing.reduce import largest, totals

_ROUNDINGS = 4  # Of a table's entries, their products with a column, and the sum of those.
_OF_LONG_SUMS = 2.0**-40  # Only float64 is summed in one run, of up to millions of terms.


class Slack(Pytree):
    """ū with its rounding errors taken out."""

    u_bar: Array
    charge: Array  # What they can be worth to the bound.
    worth: Array  # What they, and any greater errors in free columns, are worth at w.
    used: Array  # Whether the bound depends on any.
    stray: Array  # Whether a free column has more than rounding, so that there is no bound.


def at_stake(problem: Problem, w: Array, seen: Pass) -> Array:
    """Scaling the table by s loses about 2·(1 − s) times this. Kinks lose their share of F."""
    return problem.penalty.value(w) + problem.loss.kinked * seen.loss / 2


def measured(
    problem: Problem, backend: Backend, profile: Profile, w: Array, seen: Pass, goal: Array
) -> Slack:
    """A penalised column is left as it is, unless its error alone would keep the gap open."""
    penalty, sizes = problem.penalty, profile.column_sizes(problem.shape[0])
    noise, stake = _noise(problem, backend, seen.table), at_stake(problem, w, seen)
    zero = jnp.zeros_like(goal)

    def measure(at: Slack) -> Slack:
        wanted = penalty.nearest_slopes(w, at.u_bar)
        error, farthest = jnp.abs(at.u_bar - wanted), largest(times(sizes, jnp.abs(w)))
        relative = times(1 / jnp.where(sizes > 0, sizes, 1), error)
        # A weight at the optimum may move a margin twice as far as any does now.
        within, charges = relative <= noise, 2 * farthest * relative
        free = penalty.free & ~penalty.held(w, at.u_bar)
        taken = free | (within & (penalty.cost_of(error, stake, seen.loss, goal / 8) > charges))
        u_bar = jnp.where(taken, wanted, at.u_bar)
        terms = jnp.where(taken & within, charges, 0), w * (u_bar - at.u_bar), taken, free & ~within
        charge, worth, used, stray = totals(*(each.astype(w.dtype) for each in terms))
        return Slack(u_bar, charge, worth, used > 0, stray > 0)

    untouched = Slack(seen.u_bar, zero, zero, jnp.bool_(False), jnp.bool_(False))
    if penalty.l1_factors is not None:
        return measure(untouched)
    # In float64, even the errors of all the columns together seldom cost anything.
    most = noise * jnp.sqrt(totals(sizes**2, sizes)[0])
    costly = penalty.cost_of(most, stake, seen.loss, goal / 8) > goal / 8
    return when(costly | (problem.loss.kinked & penalty.absent), measure, untouched)


def may_have_free_columns(problem: Problem) -> bool:
    """And a gap all the same."""
    return problem.penalty.l1_factors is not None or problem.loss.kinked


def projected(
    problem: Problem,
    backend: Backend,
    profile: Profile,
    w: Array,
    seen: Pass,
    passes: Array,
    support: Array,
) -> Pass:
    """Moves the table until ū is zero in the free columns and, if asked, optimal on the `support`.

    The move is the least one in which each entry goes in proportion to its room within the loss's
    slopes. Conjugate gradients find it, with one of the `passes` for each iteration.
    """
    penalty, weights, y, n = problem.penalty, problem.weights, problem.labels, problem.shape[0]
    inside: Any = True if penalty.lower is None else (w > penalty.lower) & (w < penalty.upper)
    wanted = penalty.nearest_slopes(w, seen.u_bar)
    bound = (penalty.free | (support & (w != 0))) & (inside | (wanted != seen.u_bar))
    sizes = profile.column_sizes(n)
    units = jnp.append(jnp.where(sizes > 0, 1 / sizes, 0), problem.fit_intercept)
    moving = times(units, _appended(bound, True).astype(w.dtype))

    divisors = widened(jnp.where(weights > 0, weights, 1), seen.table)
    a = seen.table / divisors
    room = times(weights, problem.loss.room(a, y))

    def means(seen: Pass) -> Array:
        return _appended(seen.u_bar, seen.table_mean)

    def image(v: Array) -> Pass:
        return linear.gram_times(problem, backend, room, (moving * v)[:-1], (moving * v)[-1])

    v, _ = jax.scipy.sparse.linalg.cg(
        lambda v: moving * means(image(v)),
        moving * means(seen.replace(u_bar=seen.u_bar - wanted)),
        tol=0,
        atol=_noise(problem, backend, seen.table) / 2,
        maxiter=passes,
    )
    table = times(weights, problem.loss.clipped(a - image(v).table / divisors, y))
    table = linear.balanced(problem, backend, table)
    return linear.mean_row(problem, backend, table).replace(loss=seen.loss)


def _noise(problem: Problem, backend: Backend, table: Array) -> Array:
    """Of ū, over its column's size."""
    share = _ROUNDINGS * jnp.finfo(table.dtype).eps + _OF_LONG_SUMS
    return share * jnp.sqrt(backend.table_sizes(problem, table).square)


def _appended(columns: Array, intercept: Array | bool) -> Array:
    return jnp.concatenate([columns, jnp.broadcast_to(intercept, (1, *columns.shape[1:]))])
