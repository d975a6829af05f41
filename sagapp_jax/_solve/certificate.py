"""Bounds on the optimum, from one full pass.

The dual point is the method's table, not the gradient at w. Steps push w against any excess of
|ū| over l1, so the table is far closer to the feasible set than the gradient is, and rescaling it
into that set loses far less.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods.method import Point
from sagapp_jax._primitives import linear
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve import rounding, slack, valleys
from sagapp_jax._tracing.axes import widened
from sagapp_jax._tracing.pytree import Pytree

# For projecting the table. A further Newton step does the same, and sooner if many are free,
# so after one the passes start from few, and grow with each check that makes no progress.
_MOST_PASSES, _FEWEST_PASSES = 500, 8
_DECREMENTS = 8  # A damped step's decrement can be so many times below what is left.


class Need(NamedTuple):
    """A bound that takes further passes must promise to meet the goal, or far undercut the gap."""

    goal_at: Callable[[Array], Array]  # Given the objective that the check finds.
    gap: Array
    idle_checks: Array


class Evaluation(Pytree):
    """What is known of a point."""

    intercept: Array  # The user's, at which the objective was taken.
    objective: Array
    rounding: Array  # How far that may have moved the objective.
    model_rounding: Array  # What rounding the user's model would cost it at the very optimum.
    lower_bound: Array  # On F*.
    violated: Array  # Whether the slope of a weight at zero is clearly beyond l1.
    decrement: Array  # See Point. Zero if the method takes no Newton steps.
    unconfirmed: Array  # Whether the bound is waiting for one.
    # The rest are only for a problem with no gap.
    predicted_decrease: Array  # The decrease of F by the steepest coordinate.
    separated: Array  # Whether every row is on its own side.
    unseen: Array  # The error that slopes miss: the user's intercept's rounding, and valleys.

    @property
    def by_newton(self) -> Array:
        """Whether a Newton step led to the point."""
        return _by_newton(self.decrement)


def _by_newton(decrement: Array) -> Array:
    return jnp.isfinite(decrement) & (decrement > 0)


def examine(
    problem: Problem, point: Point, profile: Profile, backend: Backend, need: Need
) -> tuple[Evaluation, Pass]:
    """Takes a full pass at the point, which also refreshes its table as far as it asks."""
    penalty, table, w = problem.penalty, linear.balanced(problem, backend, point.table), point.w
    given, own = problem.stored_intercept(w, point.intercept)
    seen = backend.full_pass(problem, w, own, table, point.refresh)
    objective = seen.loss + penalty.value(w)
    goal = need.goal_at(objective)
    hidden = valleys.gain(problem, w, seen, profile, goal / 32)

    def without_penalty(_: Any) -> Any:
        """The stopping rule then needs the gradient itself."""
        whole = jnp.ones((), table.dtype)
        slopes = backend.full_pass(problem, w, point.intercept, jnp.zeros_like(table), whole)
        separated = problem.loss.separates(slopes.table, problem.labels, problem.weights)
        separated &= penalty.conic and problem.offset is None
        cost = jnp.maximum(seen.loss - slopes.loss, 0) + hidden
        return _predicted_decrease(problem, w, slopes, profile), separated, cost

    zero = jnp.zeros_like(objective)
    decrement = zero if point.decrement is None else point.decrement
    so_far = objective, goal, decrement
    bound, unconfirmed = _lower_bound(problem, point, profile, backend, seen, *so_far, need)
    if problem.collinear is not None:  # The other weights' response can add as much again.
        bound = jnp.minimum(bound, objective - 2 * hidden)
    shift, eps = rounding.of_margins(problem, point, profile), jnp.finfo(table.dtype).eps
    # A kink's rounding is all of the first order, which the objective's already holds.
    stored = jnp.max(jnp.abs(own - point.intercept)) + (0 if problem.loss.kinked else shift)
    excess = penalty.excess_at(w, seen.u_bar, 1 + jnp.sqrt(eps))
    # The first goal is next to nothing, for want of a decrease. A far point needs no fine rounding.
    enough = jnp.maximum(goal, jnp.minimum(need.goal_at(objective / 2), (objective - bound) / 64))
    found = Evaluation(
        given,
        objective,
        rounding.of_objective(problem, point.replace(intercept=own), backend, seen, shift, enough),
        problem.loss.rise(stored, 0, problem.smoothness),
        bound,
        jnp.any((w == 0) & (excess > 0)),
        decrement,
        unconfirmed,
        *when(problem.has_no_gap, without_penalty, (zero + jnp.inf, jnp.bool_(False), zero)),
    )
    return found, seen


def _lower_bound(
    problem: Problem,
    point: Point,
    profile: Profile,
    backend: Backend,
    seen: Pass,
    objective: Array,
    goal: Array,
    decrement: Array,
    need: Need,
) -> tuple[Array, Array]:
    """Also says whether it is waiting for a Newton step. Zero is always a lower bound."""
    penalty, w, gap, idle = problem.penalty, point.w, need.gap, need.idle_checks

    def dual_value(seen: Pass) -> tuple[Array, slack.Slack]:
        taken = slack.measured(problem, backend, profile, w, seen, goal)
        stake = slack.at_stake(problem, w, seen)
        factor, conjugate = penalty.conjugate(taken.u_bar, w, stake, seen.loss)
        if problem.loss.kinked:  # With no penalty every column is free.
            factor = jnp.where(penalty.absent, 1, factor)
        terms = problem, seen.table, factor, point.intercept
        losses = when(usable, lambda _: backend.mean_conjugate(*terms), jnp.zeros_like(goal))
        return -losses - conjugate - taken.charge, taken

    def projected(before: Array) -> Array:
        passes = jnp.minimum(_FEWEST_PASSES * (1 + idle) ** 3, _MOST_PASSES)
        passes = jnp.where(_by_newton(decrement), passes, _MOST_PASSES)
        moved = slack.projected(problem, backend, profile, w, seen, passes, stuck)
        dual, taken = dual_value(moved)
        return jnp.where(taken.stray, before, jnp.fmax(dual, before))

    usable = ~problem.has_no_gap
    if problem.fit_intercept:  # A refresh unbalances the table.
        usable &= point.refresh == 0
    dual, taken = dual_value(seen)
    likely = objective - dual + taken.worth
    wanted = jnp.maximum(goal, gap / 30)
    near = usable & taken.used & (dual > 0) & (likely <= wanted)
    # Along nearly collinear columns, slopes within rounding can still hide a descent.
    unconfirmed = near & (decrement > wanted)
    dual = jnp.where(usable & ~taken.stray, dual, 0)
    if slack.may_have_free_columns(problem):
        # Newton steps have nothing left to gain, but leave the slopes more than their rounding.
        stuck = usable & (idle > 0) & (decrement <= goal) & _by_newton(decrement)
        stuck &= objective - dual > goal
        dual = when((near & taken.stray & ~unconfirmed) | stuck, projected, dual)
    return jnp.where(
        taken.used, jnp.minimum(dual, objective - _DECREMENTS * decrement), dual
    ), unconfirmed


def _predicted_decrease(problem: Problem, w: Array, gradient: Pass, profile: Profile) -> Array:
    """Each slope is measured against its column's size, so that units do not matter."""
    sizes = profile.column_sizes(problem.shape[0])
    slopes = problem.penalty.pull(gradient.u_bar, w)
    steepest = jnp.max(slopes / widened(jnp.where(sizes > 0, sizes, 1), w))
    steepest = jnp.maximum(steepest, problem.fit_intercept * jnp.max(jnp.abs(gradient.table_mean)))
    return steepest**2 / (2 * problem.smoothness)
