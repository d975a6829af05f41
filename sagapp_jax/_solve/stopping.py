"""When to stop, with which status, and when a round has gained too little."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree, static
from sagapp_jax._solve.certificate import Evaluation
from sagapp_jax._solve.solution import RUNNING, Status

_ROUNDING = 4  # The gap includes this many times eps · objective, for the rounding of both bounds.
_PATIENCE = 8  # Checks without progress, which must also span half as many epochs as went before.
_PATIENCE_IN_STEPS = 1000  # And this many steps, since a tiny problem can be lucky for a while.
_POOR = 4  # Times F(0).
_LEAST_GAIN = 1e-3  # A round must take this share off the gap, or a gradient step follows it.


class History(Pytree):
    """The best bounds so far, where progress was last made, and how good the start was."""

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
    first_objective: Array
    first_intercept: Array
    start_pressed: Array  # Whether it lacked a weight that it needs.
    start_suffices: Array  # Whether it has been proved to meet the tolerance.
    uncentring: Array | None  # See Evaluation. It is that of the best point.
    may_diverge: bool = static()  # If not, gradient steps guard the method.

    @property
    def rounding(self) -> Array:
        return _ROUNDING * jnp.finfo(self.unit.dtype).eps * self.objective

    @property
    def gap(self) -> Array:
        gap = jnp.maximum(self.objective - self.lower_bound, 0)
        if self.uncentring is not None:  # The gap bounds the intercept's slope.
            wider = (jnp.sqrt(gap) + jnp.sqrt(self.uncentring)) ** 2
            gap = jnp.where(self.uncentring == 0, gap, wider)
        return gap + self.rounding

    @property
    def least_goal(self) -> Array:
        """Only labels that are all the same need one: their F(0) is nothing but rounding."""
        return jnp.where(16 * self.unit <= self.floor, self.floor, 0)

    @property
    def negligible(self) -> Array:
        """With no penalty, a decrease that is not worth a step."""
        wanted = jnp.minimum(self.tol * self.unit, self.useful) * jnp.minimum(self.tol**0.5, 3e-3)
        least = 16 * jnp.finfo(self.unit.dtype).eps * self.unit
        return jnp.fmax(wanted, least) + self.least_goal

    @property
    def useful(self) -> Array:
        """Under a strong penalty w = 0 is within tol·F(0), but has no direction. So the gap must
        also be this small beside the decrease."""
        return jnp.sqrt(self.tol) * (self.unit - self.objective)

    def noise(self, problem: Problem) -> Array:
        """A gap that rounding alone could cause, in the sums or in the intercept."""
        if problem.loss.kinked:
            return 4 * self.rounding + self.floor
        return 4 * self.rounding + jnp.sqrt(2 * problem.smoothness * self.objective * self.floor)

    def goal(self, problem: Problem) -> Array:
        """The gap at which to stop."""
        provable = jnp.maximum(self.useful, self.noise(problem))
        return jnp.fmin(self.tol * self.unit, provable) + self.least_goal


class Verdict(Pytree):
    """The outcome of one check."""

    status: Array
    converged: Array
    gap: Array
    keep: Array  # Whether the point just checked replaces the best one.
    goal: Array
    objective_rose: Array  # See CheckResult for these three.
    rescue: Array
    confirm: Array


def start(
    problem: Problem, unit: Array, constant: Array, intercept: Array, tol: Array, may_diverge: bool
) -> History:
    """F(0) is taken at the best intercept, `constant`, so that an offset in y cannot loosen it."""
    size = jnp.abs(constant) + (0 if problem.offset is None else jnp.mean(jnp.abs(problem.offset)))
    zero, no = jnp.zeros_like(unit), jnp.bool_(False)
    unknown = zero + jnp.inf
    return History(
        tol=tol,
        unit=unit,
        floor=jnp.max(
            problem.loss.rise(_ROUNDING * jnp.finfo(problem.dtype).eps * size, problem.smoothness)
        ),
        objective=unknown,
        lower_bound=zero,
        last_objective=unknown,
        marked_objective=unknown,
        marked_error=unknown,
        marked_epochs=zero,
        idle_checks=jnp.int32(0),
        least_error=unknown,
        rescued=no,
        first_objective=unknown,
        first_intercept=intercept,
        start_pressed=no,
        start_suffices=no,
        uncentring=zero if problem.is_centred else None,
        may_diverge=may_diverge,
    )


def judge(
    problem: Problem,
    before: History,
    found: Evaluation,
    rows: Array,
    epochs: Array,
    epochs_left: Array,
) -> tuple[History, Verdict]:
    """Takes in what a check found. `rows` is the number that count."""
    absent, eps = problem.has_no_gap, jnp.finfo(problem.dtype).eps
    finite, first = jnp.isfinite(found.objective), epochs == 0
    valid = (finite | ~first) & problem.penalty.valid & (before.tol >= 0)
    # Along nearly collinear columns, small slopes can hide a long descent from all but Newton.
    level = found.predicted_decrease <= before.tol**2 * before.unit + before.least_goal
    flat = level & (
        (found.decrement <= before.negligible) | (found.predicted_decrease <= before.least_goal)
    )
    # A start that is far worse than none gives way to none. Its size alone could cost digits.
    poor = (not before.may_diverge) & first & (epochs_left > 0) & valid
    poor &= found.objective > _POOR * before.unit + before.floor
    history, keep = _with_bounds(problem, before, found, valid & finite, flat | found.separated)
    history, goal, untried = _with_start(problem, history, found, first)
    keep, untried = keep & (~poor | flat | found.separated), untried | poor
    gap, rounding, gained = (
        history.gap,
        history.rounding,
        history.first_objective - history.objective,
    )
    error = jnp.where(absent, found.predicted_decrease, gap)
    history, stalled = _with_progress(history, found, error, rows, epochs)
    astray = ~(found.objective <= history.objective + jnp.sqrt(eps) * history.unit + history.floor)

    gaining = error <= (1 - _LEAST_GAIN) * before.least_error
    gaining |= history.objective <= before.objective - _LEAST_GAIN * error
    gaining |= found.by_newton & (history.objective < before.objective)  # It is a proven step too.
    gaining &= (epochs_left > 0) | (gained > _LEAST_GAIN * error)  # A bound alone is no result.
    due = jnp.where(
        first, poor | (untried & (gap <= goal) & (epochs_left > 0)), ~(gaining & finite)
    )
    # At a kink a gradient step proves nothing.
    rescue = (not history.may_diverge) & ~before.rescued & due
    rescue &= (not problem.loss.kinked) | first | ~finite | (stalled & astray)
    exhausted = stalled & (~astray | before.rescued)
    exhausted |= (gap <= 2 * rounding) & (rounding > goal) & ~untried
    if history.uncentring is not None:  # The user's intercept cannot hold any further gain.
        left = history.objective - history.lower_bound
        exhausted |= (history.uncentring > goal) & (100 * left <= goal) & ~(untried | absent)
    spent = (epochs_left <= 0) & ~rescue

    # Two things are worth another round: proving that the start can be left alone, and the digits
    # of w that F cannot show, which so fine a tolerance asks for.
    unproved = ~history.start_suffices & (gained <= goal) & (gap > goal / 8)
    unpolished = found.by_newton & (history.tol < 100 * eps) & (found.decrement > goal)
    closed = (gap <= goal) & ~untried & (~(unproved | unpolished) | spent)
    closed |= exhausted & (gap <= history.tol * history.unit + history.least_goal)

    outcomes = [
        (~valid, Status.INVALID_INPUT),
        (~finite & history.may_diverge, Status.DIVERGED),
        (finite & found.separated, Status.SEPARABLE),
        (finite & flat, Status.GRADIENT_CONVERGED),
        (~absent & closed, Status.CONVERGED),
        (stalled & astray & history.may_diverge, Status.DIVERGED),
        (exhausted, Status.PRECISION_LIMIT),
        (spent, Status.MAX_EPOCHS),
    ]
    status = jnp.int32(RUNNING)
    for condition, outcome in reversed(outcomes):
        status = jnp.where(condition, jnp.int32(outcome), status)

    # With no penalty the gap never closes, and the predicted decrease tells better what is left.
    leeway = jnp.minimum(0.01 * gap, found.predicted_decrease) + 16 * rounding
    verdict = Verdict(
        status=status,
        converged=(status == Status.CONVERGED) | (status == Status.GRADIENT_CONVERGED),
        gap=gap,
        keep=keep,
        goal=goal,
        objective_rose=found.objective > before.last_objective + leeway,
        rescue=rescue & (status == RUNNING),
        confirm=level | found.unconfirmed,
    )
    suffices = history.start_suffices & verdict.converged
    return history.replace(rescued=verdict.rescue, start_suffices=suffices), verdict


def _with_bounds(
    problem: Problem, history: History, found: Evaluation, usable: Array, final: Array
) -> tuple[History, Array]:
    """Also says whether the point is kept. Within rounding of the best, the later one is."""
    keep = usable & (final | (found.objective <= history.objective + history.rounding))
    objective = jnp.where(keep, found.objective, history.objective)
    history = history.replace(objective=objective, last_objective=found.objective)
    if found.uncentring is not None and history.uncentring is not None:
        history = history.replace(uncentring=jnp.where(keep, found.uncentring, history.uncentring))
    if problem.fit_intercept:  # A wild intercept would magnify the rounding in the table's sum.
        usable &= found.objective <= 2 * history.unit + history.least_goal

    def credible(bound: Array) -> Array:
        """One that is above the objective shows how large the rounding is."""
        excess = jnp.maximum(bound - objective - 4 * history.rounding, 0)
        return jnp.fmax(bound - 3 * excess, 0)

    new = jnp.where(usable, credible(found.lower_bound), 0)
    return history.replace(lower_bound=jnp.maximum(credible(history.lower_bound), new)), keep


def _with_start(
    problem: Problem, history: History, found: Evaluation, first: Array
) -> tuple[History, Array, Array]:
    """Also returns the goal, and whether a round must be taken whatever the gap.

    That is so if a weight at zero is pressed, but rounding hides the decrease that it would bring.
    """
    goal = history.goal(problem)
    untried = first & found.pressed & (history.gap > history.useful + history.least_goal)
    first_objective = jnp.where(first, found.objective, history.first_objective)
    gained = first_objective - history.objective
    pressed = jnp.where(first, untried, history.start_pressed)
    near = jnp.where(problem.has_no_gap, gained <= history.negligible, gained + history.gap <= goal)
    hidden = pressed & (
        history.useful <= history.noise(problem)
    )  # No bound can speak for the start.
    history = history.replace(
        first_objective=first_objective, start_pressed=pressed, start_suffices=near & ~hidden
    )
    return history, goal, untried


def _with_progress(
    history: History, found: Evaluation, error: Array, rows: Array, epochs: Array
) -> tuple[History, Array]:
    """Also says whether the run has stalled."""
    objective, rounding = history.objective, history.rounding
    progress = (error < 0.9 * history.marked_error) | (
        objective < history.marked_objective - rounding
    )
    idle_checks = jnp.where(progress, 0, history.idle_checks + 1)
    idle_epochs = jnp.maximum(history.marked_epochs / 2, _PATIENCE_IN_STEPS / jnp.maximum(rows, 1))
    waited = found.by_newton | (epochs >= history.marked_epochs + idle_epochs)
    stalled = waited & (idle_checks >= jnp.where(history.gap <= 64 * rounding, 2, _PATIENCE))
    history = history.replace(
        marked_objective=jnp.where(progress, objective, history.marked_objective),
        marked_error=jnp.where(
            progress, jnp.fmin(error, history.marked_error), history.marked_error
        ),
        marked_epochs=jnp.where(progress, epochs, history.marked_epochs),
        idle_checks=idle_checks,
        least_error=jnp.fmin(error, history.least_error),
    )
    return history, stalled
