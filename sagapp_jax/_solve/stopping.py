"""When to stop, and with which status."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree, static
from sagapp_jax._solve.certificate import Findings
from sagapp_jax._solve.solution import RUNNING, Status

_ROUNDING = 4  # The gap includes this many times eps · objective, for the rounding of both bounds.
_PATIENCE = 8  # Checks without progress, which must also span half as many epochs as went before.
_PATIENCE_IN_STEPS = 1000  # And this many steps, since a tiny problem can be lucky for a while.
_LEAST_GAIN = 1e-3  # A round must take this share off the gap, or a gradient step follows it.


class Watch(Pytree):
    """The best bounds so far, and where progress was last made."""

    tol: Array
    unit: Array  # F(0), against which the tolerance is set.
    floor: Array  # The loss that rounding the intercept causes.
    objective: Array
    lower_bound: Array
    last_objective: Array
    marked_objective: Array
    marked_error: Array
    marked_epochs: Array
    idle_checks: Array
    least_error: Array
    rescued: Array  # Whether the last round was a gradient step.
    first_objective: Array  # Infinite if the start must not be the answer.
    first_intercept: Array
    start_suffices: Array  # Whether the start has been proved to meet the tolerance.
    may_diverge: bool = static()  # If not, gradient steps guard the method.

    @property
    def telling_gap(self) -> Array:
        """A gap that would be worth some passes to prove."""
        return jnp.maximum(self.tol * self.unit, (self.objective - self.lower_bound) / 30)


class Verdict(Pytree):
    """The outcome of one check."""

    status: Array
    converged: Array
    gap: Array
    keep: Array  # Whether the point just checked replaces the best one.
    goal: Array
    setback: Array  # See Outlook for these three.
    rescue: Array
    confirm: Array


def start(
    problem: Problem, constant: Array, intercept: Array, tol: Array, may_diverge: bool
) -> Watch:
    """F(0) is taken at the best intercept, `constant`, so that an offset in y cannot loosen it."""
    unit = problem.loss.least_mean_value(problem.labels, problem.weights, constant)
    floor = jnp.max((_ROUNDING * jnp.finfo(problem.dtype).eps * constant) ** 2)
    zero = jnp.zeros_like(unit)
    unknown = zero + jnp.inf
    return Watch(
        tol=tol,
        unit=unit,
        floor=floor,
        objective=unknown,
        lower_bound=zero,
        last_objective=unknown,
        marked_objective=unknown,
        marked_error=unknown,
        marked_epochs=zero,
        idle_checks=jnp.int32(0),
        least_error=unknown,
        rescued=jnp.bool_(False),
        first_objective=unknown,
        first_intercept=intercept,
        start_suffices=jnp.bool_(False),
        may_diverge=may_diverge,
    )


def judge(
    problem: Problem, watch: Watch, found: Findings, rows: Array, epochs: Array, epochs_left: Array
) -> tuple[Watch, Verdict]:
    """Takes in what a check found. `rows` is the number that count."""
    penalty, eps, tol, unit = problem.penalty, jnp.finfo(problem.dtype).eps, watch.tol, watch.unit
    finite, first = jnp.isfinite(found.objective), epochs == 0
    valid = (finite | ~first) & penalty.valid & (tol >= 0)
    # Only labels that are all the same need the floor: their F(0) is nothing but rounding.
    floor = jnp.where(unit <= watch.floor, watch.floor, 0)
    # Along nearly collinear columns, small slopes can hide a long descent from all but Newton.
    level = found.promise <= tol**2 * unit + floor
    negligible = jnp.maximum(tol**1.5, 16 * eps) * unit + floor
    flat = level & ((found.decrement <= negligible) | (found.promise <= floor))
    # Within rounding of the best objective, the later point is the better bet.
    better = found.objective <= watch.objective * (1 + _ROUNDING * eps)
    keep = valid & finite & (better | flat | found.separated)
    objective = jnp.where(keep, found.objective, watch.objective)
    rounding = _ROUNDING * eps * objective

    sound = valid & finite & (found.lower_bound <= objective + 16 * rounding)
    if problem.fit_intercept:  # A wild intercept would magnify the rounding in the table's sum.
        sound &= found.objective <= 2 * unit + floor
    lower_bound = jnp.maximum(watch.lower_bound, jnp.where(sound, found.lower_bound, 0))
    gap = jnp.maximum(objective - lower_bound, 0) + rounding

    # Under a strong penalty w = 0 is within tol·F(0), but has no direction. So the gap must also be
    # small beside the decrease. If rounding hides that, a weight that is pressed gets one round.
    useful = jnp.sqrt(tol) * (unit - objective)
    noise = 16 * rounding + jnp.sqrt(2 * problem.smoothness * objective * watch.floor)
    goal = jnp.minimum(tol * unit, jnp.maximum(useful, noise)) + floor
    untried = first & found.pressed & (gap > useful + floor)
    first_objective = jnp.where(first & ~untried, objective, watch.first_objective)
    gained = first_objective - objective
    # A start that may yet prove good enough is worth a closer bound: it can then be left alone.
    start_suffices = jnp.where(penalty.absent, gained <= negligible, gained + gap <= goal)
    closed = (gap <= goal) & ~untried & (start_suffices | (gained > goal) | (gap <= goal / 8))

    error = jnp.where(penalty.absent, found.promise, gap)
    progress = (error < 0.9 * watch.marked_error) | (objective < watch.marked_objective - rounding)
    idle_checks = jnp.where(progress, 0, watch.idle_checks + 1)
    idle_epochs = jnp.maximum(watch.marked_epochs / 2, _PATIENCE_IN_STEPS / jnp.maximum(rows, 1))
    idle_epochs = jnp.where(jnp.isfinite(found.decrement) & (found.decrement > 0), 4, idle_epochs)
    patience = jnp.where(gap <= 64 * rounding, 2, _PATIENCE)
    stalled = (idle_checks >= patience) & (epochs >= watch.marked_epochs + idle_epochs)
    astray = ~(found.objective <= objective + jnp.sqrt(eps) * unit + watch.floor)
    gaining = error <= (1 - _LEAST_GAIN) * watch.least_error
    gaining |= objective <= watch.objective - _LEAST_GAIN * error
    rescue = (not watch.may_diverge) & ~first & ~watch.rescued & ~(gaining & finite)
    exhausted = (stalled & ~astray) | ((gap <= 2 * rounding) & (rounding > goal) & ~untried)
    spent = (epochs_left <= 0) & ~rescue
    closed |= (gap <= goal) & ~untried & (exhausted | spent)

    # With no penalty the gap never closes, and the promise is the better measure of what is left.
    leeway = jnp.minimum(0.01 * gap, found.promise) + 16 * rounding

    outcomes = [
        (~valid, Status.INVALID_INPUT),
        (~finite & watch.may_diverge, Status.DIVERGED),
        (finite & found.separated, Status.SEPARABLE),
        (finite & flat, Status.GRADIENT_CONVERGED),
        (~penalty.absent & closed, Status.CONVERGED),
        (stalled & astray & watch.may_diverge, Status.DIVERGED),
        (exhausted, Status.PRECISION_LIMIT),
        (spent, Status.MAX_EPOCHS),
    ]
    status = jnp.int32(RUNNING)
    for condition, outcome in reversed(outcomes):
        status = jnp.where(condition, jnp.int32(outcome), status)

    verdict = Verdict(
        status=status,
        converged=(status == Status.CONVERGED) | (status == Status.GRADIENT_CONVERGED),
        gap=gap,
        keep=keep,
        goal=goal,
        setback=found.objective > watch.last_objective + leeway,
        rescue=rescue & (status == RUNNING),
        confirm=level | found.unconfirmed,
    )
    watch = watch.replace(
        objective=objective,
        lower_bound=lower_bound,
        last_objective=found.objective,
        marked_objective=jnp.where(progress, objective, watch.marked_objective),
        marked_error=jnp.where(
            progress, jnp.minimum(error, watch.marked_error), watch.marked_error
        ),
        marked_epochs=jnp.where(progress, epochs, watch.marked_epochs),
        idle_checks=idle_checks,
        least_error=jnp.fmin(error, watch.least_error),
        rescued=verdict.rescue,
        first_objective=first_objective,
        start_suffices=start_suffices & verdict.converged,
    )
    return watch, verdict
