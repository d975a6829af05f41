"""When to stop, and with which status. docs/algorithm.md states the rules, by these names."""

import dataclasses
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve.certificate import Evaluation
from sagapp_jax._solve.history import History
from sagapp_jax._solve.solution import RUNNING, Status
from sagapp_jax._tracing.pytree import Pytree

_FLOOR = 16  # A gap of so many times the objective's rounding is all that a proof can be held to.
_PATIENCE = 8  # Checks without progress, which must also span half as many epochs as went before.
_PATIENCE_AT_KINKS = 24  # Neither bound need move while Newton steps narrow a kink.
_PATIENCE_IN_STEPS = 1000  # And this many steps, since a tiny problem can be lucky for a while.
_CREEP = 0.03  # At kinks F can creep down for ever. This share of the goal is no progress.
_POOR = 4  # Times F(0).
_LEAST_GAIN = 1e-3  # A round must take this share off the gap, or a gradient step follows it.


class Verdict(Pytree):
    """The outcome of one check."""

    status: Array
    converged: Array
    keep: Array  # Whether the point just checked replaces the best one.
    objective_rose: Array  # See CheckResult for these three.
    rescue: Array
    confirm: Array


def judge(
    problem: Problem,
    before: History,
    found: Evaluation,
    rows: Array,
    epochs: Array,
    epochs_left: Array,
) -> tuple[History, Verdict]:
    """Takes in what a check found. `rows` is the number that count."""
    rules = _Rules(problem, before, found, rows, epochs, epochs_left)
    outcomes = {  # The first that holds is the status.
        Status.INVALID_INPUT: ~rules.valid,
        Status.SEPARABLE: rules.finite & found.separated,
        Status.GRADIENT_CONVERGED: rules.stationary,
        Status.CONVERGED: rules.certified,
        Status.DIVERGED: rules.diverged,
        Status.CONVERGED_TO_ROUNDING: rules.exhausted & rules.on_floor,
        Status.PRECISION_LIMIT: rules.exhausted,
        Status.MAX_EPOCHS: rules.out_of_epochs,
    }
    status, converged = jnp.int32(RUNNING), jnp.bool_(False)
    for outcome, holds in reversed(outcomes.items()):
        status = jnp.where(holds, jnp.int32(outcome), status)
        converged = jnp.where(holds, outcome.converged, converged)
    rescue, now = rules.rescue & (status == RUNNING), rules.now
    confirm = rules.level(before.reached) | found.unconfirmed
    verdict = Verdict(status, converged, rules.keep, rules.objective_rose, rescue, confirm)
    start = now.start.replace(suffices=rules.start_suffices & converged)
    return now.replace(rescued=rescue, start=start), verdict


@dataclasses.dataclass
class _Rules:
    """One check. `before` is the history without it, and `now` with it."""

    problem: Problem
    before: History
    found: Evaluation
    rows: Array
    epochs: Array
    epochs_left: Array

    # What the check adds to the history.

    @cached_property
    def first(self) -> Array:
        return self.epochs == 0

    @cached_property
    def finite(self) -> Array:
        return jnp.isfinite(self.found.objective)

    @cached_property
    def valid(self) -> Array:
        return (self.finite | ~self.first) & self.problem.penalty.valid & (self.before.tol >= 0)

    @cached_property
    def keep(self) -> Array:
        """Within rounding of the best point, the later one is kept."""
        best, found = self.before.bounds, self.found
        rounding = 4 * jnp.finfo(self.problem.dtype).eps * best.objective
        better = (found.objective <= best.objective + rounding) & ~self.poor_start
        return self.valid & self.finite & (better | self.stationary | found.separated)

    @cached_property
    def now(self) -> History:
        before, found, first = self.before, self.found, self.first
        usable = self.valid & self.finite
        if self.problem.fit_intercept:  # A wild one would magnify the rounding in the table's sum.
            usable &= found.objective <= 2 * before.at_zero + found.rounding
        bounds = before.bounds.with_point(found, self.keep | (self.poor_start & self.finite))
        now = before.replace(bounds=bounds.with_lower(jnp.where(usable, found.lower_bound, 0)))
        lacks_weight = found.violated & (now.bounds.gap > now.guard) & ~self.nothing_to_fit(now)
        start = before.start.replace(
            objective=jnp.where(first, found.objective, before.start.objective),
            lacks_weight=jnp.where(first, lacks_weight, before.start.lacks_weight),
        )
        error = now.error(self.problem, found)
        least = jnp.maximum(self.problem.loss.kinked * _CREEP * now.goal, now.bounds.rounding)
        return now.replace(
            mark=before.mark.updated(now.bounds.objective, least, error, self.epochs),
            start=start,
            last_objective=found.objective,
            least_error=jnp.fmin(error, before.least_error),
        )

    @cached_property
    def gap(self) -> Array:
        return self.now.bounds.gap

    @cached_property
    def goal(self) -> Array:
        return self.now.goal

    # The rules for success.

    @cached_property
    def certified(self) -> Array:
        """The gap meets its goal, or meets tol where the guard cannot be met."""
        closed = (self.gap <= self.goal) & ~self.untried & (~self.unfinished | self.out_of_epochs)
        waived = (self.exhausted | self.stays_at_zero) & (
            self.gap <= self.now.tol * self.now.reached
        )
        return (closed | waived) & ~self.problem.has_no_gap

    @cached_property
    def stays_at_zero(self) -> Array:
        """Newton steps at kinks have found no decrease, and have left room for only tol² of F."""
        now, searched = self.now, self.found.by_newton & self.problem.loss.kinked
        none = now.reached >= now.at_zero - now.bounds.rounding
        return searched & none & (self.gap <= now.tol**2 * now.reached)

    @cached_property
    def stationary(self) -> Array:
        """With no penalty: the slopes are level, and a Newton step agrees, since along nearly
        collinear columns small slopes can hide a long descent."""
        before, found = self.before, self.found
        reached = jnp.minimum(found.objective, before.at_zero)
        confirmed = (found.decrement <= self.negligible) | (found.predicted_decrease == 0)
        storable = found.unseen <= before.tol * reached / 2
        return self.finite & self.level(reached) & confirmed & storable

    def level(self, objective: Array) -> Array:
        return self.found.predicted_decrease <= self.before.tol**2 * objective

    @cached_property
    def negligible(self) -> Array:
        """With no penalty, a decrease that is not worth a step. The last step's decrement can be
        far below what is left, as when margins grow without end."""
        tol, reached = self.before.tol, jnp.minimum(self.found.objective, self.before.at_zero)
        wanted = jnp.minimum(tol * reached, jnp.sqrt(tol) * (self.before.at_zero - reached))
        least = 16 * jnp.finfo(self.problem.dtype).eps * reached
        return jnp.maximum(wanted * jnp.minimum(jnp.sqrt(tol), 3e-3), least)

    @cached_property
    def on_floor(self) -> Array:
        """Rounding explains the error that is left, which is still within tol of F(0). So it is a
        near-perfect fit, and not too fine a tolerance, that keeps it above tol·F."""
        now, found = self.now, self.found
        allowed = jnp.where(self.nothing_to_fit(now), jnp.inf, now.tol * now.at_zero)
        floor = _FLOOR * (now.bounds.rounding + found.model_rounding)
        predicted = jnp.maximum(found.predicted_decrease, found.decrement) + found.unseen
        by_slopes = predicted <= jnp.minimum(_FLOOR * found.model_rounding, now.tol * allowed)
        return (self.gap <= jnp.minimum(floor, allowed)) | by_slopes

    @staticmethod
    def nothing_to_fit(history: History) -> Array:
        """F(0) is itself only rounding, as when the labels are all the same."""
        return history.trivial & (history.at_zero <= history.bounds.rounding)

    # The rules for giving up.

    @cached_property
    def stalled(self) -> Array:
        mark, near_floor = self.now.mark, self.gap <= 4 * _FLOOR * self.now.bounds.rounding
        wait = jnp.maximum(mark.epochs / 2, _PATIENCE_IN_STEPS / jnp.maximum(self.rows, 1))
        waited = self.found.by_newton | (self.epochs >= mark.epochs + wait)
        narrowing = self.found.by_newton & self.problem.loss.kinked
        patience = jnp.where(narrowing, _PATIENCE_AT_KINKS, _PATIENCE)
        return waited & (mark.checks_since >= jnp.where(near_floor, 2, patience))

    @cached_property
    def astray(self) -> Array:
        """The point is far worse than the best one."""
        now, eps = self.now, jnp.finfo(self.problem.dtype).eps
        leeway = jnp.sqrt(eps) * now.at_zero + _FLOOR * now.bounds.rounding
        return ~(self.found.objective <= now.bounds.objective + leeway)

    @cached_property
    def diverged(self) -> Array:
        return self.now.may_diverge & (~self.finite | (self.stalled & self.astray))

    @cached_property
    def exhausted(self) -> Array:
        """Progress has ended, or the gap is mostly a rounding that is itself above the goal."""
        rounding = self.now.bounds.rounding
        blurred = (self.gap <= 2 * rounding) & (rounding >= self.goal) & ~self.untried
        return blurred | (self.stalled & (~self.astray | self.before.rescued))

    @cached_property
    def out_of_epochs(self) -> Array:
        return (self.epochs_left <= 0) & ~self.rescue

    # The rules for the start.

    @cached_property
    def poor_start(self) -> Array:
        """One that is far worse than none gives way to none. Its size alone could cost digits."""
        before, eps = self.before, jnp.finfo(self.problem.dtype).eps
        free = (not before.may_diverge) & self.first & (self.epochs_left > 0) & self.valid
        least = jnp.minimum(self.found.rounding, eps * self.found.objective)
        return free & (self.found.objective > _POOR * before.at_zero + least)

    @cached_property
    def untried(self) -> Array:
        """The start needs a round whatever its gap, as when rounding hides what a weight gains."""
        return self.first & (self.poor_start | self.now.start.lacks_weight)

    @cached_property
    def gained(self) -> Array:
        return self.now.start.objective - self.now.bounds.objective

    @cached_property
    def start_suffices(self) -> Array:
        now, by_gap = self.now, self.gained + self.gap <= self.goal
        near = jnp.where(self.problem.has_no_gap, self.gained <= self.negligible, by_gap)
        return near & ~(now.start.lacks_weight & (now.guard <= now.least_provable))

    @cached_property
    def unfinished(self) -> Array:
        """Two things are worth another round: proving that the start can be left alone, and the
        digits of w that F cannot show, which a tolerance near the dtype's limit asks for."""
        found, goal = self.found, self.goal
        unproved = ~self.start_suffices & (self.gained <= goal) & (self.gap > goal / 8)
        fine = self.now.tol < 100 * jnp.finfo(self.problem.dtype).eps
        return unproved | (fine & found.by_newton & (found.decrement > goal))

    # What the next round is told.

    @cached_property
    def gaining(self) -> Array:
        """The last round did as much as the guarantee asks."""
        before, error = self.before, self.now.error(self.problem, self.found)
        then, now = before.bounds.objective, self.now.bounds.objective
        enough = (error <= (1 - _LEAST_GAIN) * before.least_error) | (
            now <= then - _LEAST_GAIN * error
        )
        enough |= self.found.by_newton & (now < then)  # It is a proven step too.
        result = (self.epochs_left > 0) | (self.gained > _LEAST_GAIN * error)  # Not just a bound.
        return enough & result & self.finite

    @cached_property
    def rescue(self) -> Array:
        """A gradient step is due. At a kink it proves nothing, and only leads back to the best."""
        at_start = self.poor_start | (
            self.untried & (self.gap <= self.goal) & (self.epochs_left > 0)
        )
        lost = ~self.finite | (self.stalled & self.astray)
        later = ~self.gaining & ((not self.problem.loss.kinked) | lost)
        due = jnp.where(self.first, at_start, later)
        return due & ~self.before.rescued & (not self.now.may_diverge)

    @cached_property
    def objective_rose(self) -> Array:
        """With no penalty the gap never closes, and the predicted decrease tells what is left."""
        found, rounding = self.found, _FLOOR * self.now.bounds.rounding
        leeway = jnp.minimum(0.01 * self.gap, found.predicted_decrease) + rounding
        return found.objective > self.before.last_objective + leeway
