"""Bounds on the optimum, from one full pass.

The dual point is the method's table, not the gradient at w. Steps push w against any excess of
|ū| over l1, so the table is far closer to the feasible set than the gradient is, and rescaling it
into that set loses far less.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import times, widened
from sagapp_jax._methods.method import Point
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree
from sagapp_jax._solve import free_columns


class Evaluation(Pytree):
    """What is known of a point."""

    objective: Array
    lower_bound: Array  # On F*.
    pressed: Array  # Whether the slope of a weight at zero is clearly beyond l1.
    decrement: Array  # See Point. Zero if the method takes no Newton steps.
    unconfirmed: Array  # Whether the bound is waiting for one.
    predicted_decrease: Array  # With no penalty: the decrease of F by the steepest coordinate.
    separated: Array  # With no penalty: whether every row is on its own side.
    uncentring: Array | None  # The loss that the rounding of the user's intercept can add.

    @property
    def by_newton(self) -> Array:
        """Whether a Newton step led to the point."""
        return jnp.isfinite(self.decrement) & (self.decrement > 0)


def examine(
    problem: Problem, point: Point, profile: Profile, backend: Backend, goal: Array, gap: Array
) -> tuple[Evaluation, Pass]:
    """Takes a full pass at the point, which also refreshes its table as far as it asks.

    A bound that takes further passes is sought only if it would meet the `goal`, or far undercut
    the last `gap`.
    """
    penalty, table = problem.penalty, point.table
    if problem.fit_intercept:
        table = problem.loss.balanced(table, problem.weights)
    size = penalty.value(point.w)

    def without_penalty(_: Any) -> tuple[Array, Array]:
        """The stopping rule then needs the gradient itself."""
        whole = jnp.ones((), table.dtype)
        slopes = backend.full_pass(problem, point.w, point.intercept, jnp.zeros_like(table), whole)
        separated = problem.loss.separates(slopes.table, problem.weights)
        separated &= penalty.conic and problem.offset is None
        return _predicted_decrease(problem, point.w, slopes, profile), separated

    unpenalised = when(
        problem.has_no_gap, without_penalty, (jnp.full_like(size, jnp.inf), jnp.bool_(False))
    )
    seen = backend.full_pass(problem, point.w, point.intercept, table, point.refresh)

    def dual_value(seen: Pass) -> Array:
        factor, conjugate = penalty.conjugate(seen.u_bar, point.w, size, seen.loss)
        if problem.loss.kinked:  # With no penalty every column is free.
            factor = jnp.where(penalty.absent, 1, factor)
        return -backend.mean_conjugate(problem, seen.table, factor, point.intercept) - conjugate

    def with_free_columns(_: Array) -> Array:
        end, doubt = free_columns.projected(problem, backend, profile, point.w, seen)
        return jnp.fmax(dual_value(end) - doubt, 0)

    objective, dual, unconfirmed = seen.loss + size, dual_value(seen), jnp.bool_(False)
    decrement = jnp.zeros_like(size) if point.decrement is None else point.decrement
    if problem.fit_intercept:  # A refresh unbalances the table. Zero is always a lower bound.
        dual = jnp.where(jnp.max(point.refresh) > 0, 0, dual)
    if penalty.l1_factors is None and not problem.loss.kinked:
        dual = jnp.where(penalty.absent, 0, dual)
    else:
        free = penalty.free & ~penalty.held(point.w, seen.u_bar)
        likely = objective - dual - jnp.sum(jnp.where(free, point.w * seen.u_bar, 0))
        near = (
            jnp.any(free)
            & ~problem.has_no_gap
            & (likely <= jnp.maximum(goal, gap / 30))
            & (dual > 0)
        )
        # If free columns are nearly collinear, slopes within rounding can still hide a descent.
        unconfirmed = near & (decrement > goal)
        dual = when(near & ~unconfirmed, with_free_columns, jnp.where(jnp.any(free), 0, dual))
        dual = jnp.where(near, jnp.minimum(dual, objective - 2 * decrement), dual)
    excess = penalty.excess_at(point.w, seen.u_bar, 1 + jnp.sqrt(jnp.finfo(table.dtype).eps))
    pressed = jnp.any((point.w == 0) & (excess > 0))
    found = objective, dual, pressed, decrement, unconfirmed, *unpenalised
    return Evaluation(*found, _uncentring(problem, point.w)), seen


def _uncentring(problem: Problem, w: Array) -> Array | None:
    if not problem.is_centred:
        return None
    errors = jnp.finfo(w.dtype).eps * jnp.sum(jnp.abs(times(problem.centres, w)), axis=0)
    return jnp.sum(errors if problem.loss.kinked else problem.smoothness * errors**2 / 2)


def _predicted_decrease(problem: Problem, w: Array, gradient: Pass, profile: Profile) -> Array:
    """Each slope is measured against its column's size, so that units do not matter."""
    sizes = profile.column_sizes(problem.shape[0])
    slopes = problem.penalty.pull(gradient.u_bar, w)
    steepest = jnp.max(slopes / widened(jnp.where(sizes > 0, sizes, 1), w))
    steepest = jnp.maximum(steepest, problem.fit_intercept * jnp.max(jnp.abs(gradient.table_mean)))
    return steepest**2 / (2 * problem.smoothness)
