"""What the checks of a fit have found so far."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve.certificate import Evaluation, Need
from sagapp_jax._tracing.pytree import Pytree, static

_LEAST_PROVABLE = 4  # Times the rounding.


def guard(tol: Any, objective: Any, at_zero: Any, xp: Any = jnp) -> Any:
    """Under a strong penalty w = 0 is within tol·F, but has no direction. So the gap must also be
    this small beside the decrease."""
    return xp.sqrt(tol) * (at_zero - xp.minimum(objective, at_zero))


def goal(tol: Any, objective: Any, at_zero: Any, rounding: Any, xp: Any = jnp) -> Any:
    """The gap at which to stop. It takes NumPy as `xp` too."""
    least = xp.maximum(guard(tol, objective, at_zero, xp), _LEAST_PROVABLE * rounding)
    return xp.minimum(tol * xp.minimum(objective, at_zero), least)


class Bounds(Pytree):
    """The best objective F, and the best lower bound on F*."""

    objective: Array
    rounding: Array  # How far rounding may have moved that objective.
    lower: Array

    @property
    def gap(self) -> Array:
        return jnp.maximum(self.objective - self.lower, 0) + self.rounding

    def with_point(self, found: Evaluation, keep: Array) -> Self:
        return self.replace(
            objective=jnp.where(keep, found.objective, self.objective),
            rounding=jnp.where(keep, found.rounding, self.rounding),
        )

    def with_lower(self, bound: Array) -> Self:
        """A bound above the objective shows how large its own rounding is, and is cut by that."""

        def credible(bound: Array) -> Array:
            excess = jnp.maximum(bound - self.objective - 4 * self.rounding, 0)
            return jnp.fmax(bound - 3 * excess, 0)

        return self.replace(lower=jnp.maximum(credible(self.lower), credible(bound)))


class Mark(Pytree):
    """The last check that made progress: it lowered F, or took a tenth off the error."""

    objective: Array
    error: Array
    epochs: Array
    checks_since: Array

    def updated(self, objective: Array, least: Array, error: Array, epochs: Array) -> "Mark":
        """F must have fallen by more than `least`."""
        moved = (error < 0.9 * self.error) | (objective < self.objective - least)
        return Mark(
            jnp.where(moved, objective, self.objective),
            jnp.where(moved, jnp.fmin(error, self.error), self.error),
            jnp.where(moved, epochs, self.epochs),
            jnp.where(moved, 0, self.checks_since + 1),
        )


class Start(Pytree):
    """The point that the fit began from, which is its answer if it `suffices`."""

    objective: Array
    intercept: Array  # The user's.
    lacks_weight: Array  # Whether a zero weight in it violates its optimality condition.
    suffices: Array  # Whether it has been proved to meet the tolerance.


class History(Pytree):
    """What one check leaves to the next."""

    tol: Array
    at_zero: Array  # F(0), with the best intercept.
    trivial: Array  # Whether F(0) may be no more than the rounding of that model's margins.
    bounds: Bounds
    mark: Mark
    start: Start
    last_objective: Array
    least_error: Array
    rescued: Array  # Whether the last round was a gradient step.
    may_diverge: bool = static()  # If not, gradient steps guard the method.

    @staticmethod
    def blank(tol: Array, at_zero: Array, intercept: Array, may_diverge: bool) -> "History":
        zero, no = jnp.zeros_like(at_zero), jnp.bool_(False)
        unknown = zero + jnp.inf
        bounds = Bounds(unknown, jnp.finfo(at_zero.dtype).eps * at_zero, zero)
        mark = Mark(unknown, unknown, zero, jnp.int32(0))
        start = Start(unknown, intercept, no, no)
        return History(tol, at_zero, no, bounds, mark, start, unknown, unknown, no, may_diverge)

    @property
    def reached(self) -> Array:
        """F, against which the tolerance is set. No start can take it above F(0)."""
        return jnp.minimum(self.bounds.objective, self.at_zero)

    @property
    def guard(self) -> Array:
        return guard(self.tol, self.bounds.objective, self.at_zero)

    @property
    def least_provable(self) -> Array:
        return _LEAST_PROVABLE * self.bounds.rounding

    @property
    def goal(self) -> Array:
        return goal(self.tol, self.bounds.objective, self.at_zero, self.bounds.rounding)

    @property
    def need(self) -> Need:
        def goal_at(objective: Array) -> Array:
            best = jnp.fmin(objective, self.bounds.objective)
            return self.replace(bounds=self.bounds.replace(objective=best)).goal

        return Need(goal_at, self.bounds.gap, self.mark.checks_since)

    def error(self, problem: Problem, found: Evaluation) -> Array:
        """What progress is judged by: the gap, or what stands for it where there is none."""
        return jnp.where(problem.has_no_gap, found.predicted_decrease, self.bounds.gap)
