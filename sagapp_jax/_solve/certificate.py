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
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve import rounding, slack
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
    intercept_cost: Array  # What the rounding of the user's intercept adds to F.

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
    penalty, table, w = problem.penalty, point.table, point.w
    if problem.fit_intercept:
        table = problem.loss.balanced(table, problem.weights)
    given, own = problem.stored_intercept(w, point.intercept)
    seen = backend.full_pass(problem, w, own, table, point.refresh)
    objective = seen.loss + penalty.value(w)

    def without_penalty(_: Any) -> Any:
        """The stopping rule then needs the gradient itself."""
        whole = jnp.ones((), table.dtype)
        slopes = backend.full_pass(problem, w, point.intercept, jnp.zeros_like(table), whole)
        separated = problem.loss.separates(slopes.table, problem.weights)
        separated &= penalty.conic and problem.offset is None
        cost = jnp.maximum(seen.loss - slopes.loss, 0)
        return _predicted_decrease(problem, w, slopes, profile), separated, cost

    zero = jnp.zeros_like(objective)
    decrement = zero if point.decrement is None else point.decrement
    bounded = _lower_bound(problem, point, profile, backend, seen, decrement, need)
    shift, eps = rounding.of_margins(problem, point, profile), jnp.finfo(table.dtype).eps
    # A kink's rounding is all of the first order, which the objective's already holds.
    stored = jnp.max(jnp.abs(own - point.intercept)) + (0 if problem.loss.kinked else shift)
    excess = penalty.excess_at(w, seen.u_bar, 1 + jnp.sqrt(eps))
    found = Evaluation(
        given,
        objective,
        rounding.of_objective(
            problem, point.replace(intercept=own), backend, seen, shift, need.goal_at(objective)
        ),
        problem.loss.rise(stored, 0, problem.smoothness),
        bounded[0],
        jnp.any((w == 0) & (excess > 0)),
        decrement,
        bounded[1],
        *when(problem.has_no_gap, without_penalty, (zero + jnp.inf, jnp.bool_(False), zero)),
    )
    return found, seen


def _lower_bound(
    problem: Problem,
    point: Point,
    profile: Profile,
    backend: Backend,
    seen: Pass,
    decrement: Array,
    need: Need,
) -> tuple[Array, Array]:
    """Also says whether it is waiting for a Newton step. Zero is always a lower bound."""
    penalty, w = problem.penalty, point.w
    objective = seen.loss + penalty.value(w)
    goal, gap, idle = need.goal_at(objective), need.gap, need.idle_checks

    def dual_value(seen: Pass) -> tuple[Array, slack.Slack]:
        taken = slack.measured(problem, profile, w, seen, goal)
        stake = slack.at_stake(problem, w, seen)
        factor, conjugate = penalty.conjugate(taken.u_bar, w, stake, seen.loss)
        if problem.loss.kinked:  # With no penalty every column is free.
            factor = jnp.where(penalty.absent, 1, factor)
        losses = backend.mean_conjugate(problem, seen.table, factor, point.intercept)
        return -losses - conjugate - taken.charge, taken

    def projected(_: Array) -> Array:
        passes = jnp.minimum(_FEWEST_PASSES * (1 + idle) ** 3, _MOST_PASSES)
        passes = jnp.where(_by_newton(decrement), passes, _MOST_PASSES)
        dual, taken = dual_value(slack.projected(problem, backend, profile, w, seen, passes))
        return jnp.where(taken.stray, 0, dual)

    dual, taken = dual_value(seen)
    usable = ~problem.has_no_gap
    if problem.fit_intercept:  # A refresh unbalances the table.
        usable &= jnp.max(point.refresh) == 0
    likely = objective - dual + taken.worth
    wanted = jnp.maximum(goal, gap / 30)
    near = usable & taken.used & (dual > 0) & (likely <= wanted)
    # Along nearly collinear columns, slopes within rounding can still hide a descent.
    unconfirmed = near & (decrement > wanted)
    dual = jnp.where(usable & ~taken.stray, dual, 0)
    if slack.may_have_free_columns(problem):
        dual = when(near & taken.stray & ~unconfirmed, projected, dual)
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
