"""When to stop, and with which status."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree
from sagapp_jax._solve.certificate import Findings
from sagapp_jax._solve.solution import RUNNING, Status

_ROUNDING = 4  # The gap includes this many times eps · objective, for the rounding of both bounds.
_PATIENCE = 8  # Checks without progress, which must also span half as many epochs as went before.


class Watch(Pytree):
    """The best bounds so far, and where progress was last made."""

    tol: Array
    unit: Array  # F(0), against which the tolerance is set.
    objective: Array
    lower_bound: Array
    marked_objective: Array
    marked_error: Array
    marked_epochs: Array
    idle_checks: Array


class Verdict(Pytree):
    """The outcome of one check."""

    status: Array
    converged: Array
    gap: Array
    keep: Array  # Whether the point just checked replaces the best one.
    goal: Array
    setback: Array


def start(problem: Problem, constant: Array, tol: Array) -> Watch:
    """F(0) is taken at the best intercept, `constant`, so that an offset in y cannot loosen it."""
    unit = problem.loss.least_mean_value(problem.labels, problem.weights, constant)
    unit += jnp.finfo(problem.dtype).eps * constant**2 * jnp.finfo(problem.dtype).eps / tol
    zero = jnp.zeros_like(unit)
    unknown = zero + jnp.inf
    return Watch(tol, unit, unknown, zero, unknown, unknown, zero, jnp.int32(0))


def judge(
    problem: Problem, watch: Watch, found: Findings, epochs: Array, epochs_left: Array
) -> tuple[Watch, Verdict]:
    """Takes in what a check found."""
    penalty, eps = problem.penalty, jnp.finfo(problem.dtype).eps
    finite = jnp.isfinite(found.objective)
    valid = (finite | (epochs > 0)) & (penalty.l1 >= 0) & (penalty.l2 >= 0) & (watch.tol >= 0)
    flat = found.promise <= watch.tol**2 * watch.unit
    # Within rounding of the best objective, the later point is the better bet.
    keep = (
        valid & finite & ((found.objective <= watch.objective * (1 + eps)) | flat | found.separated)
    )
    objective = jnp.where(keep, found.objective, watch.objective)
    sound = valid & finite & (found.lower_bound > watch.lower_bound) & (found.lower_bound < jnp.inf)
    lower_bound = jnp.where(sound, found.lower_bound, watch.lower_bound)
    rounding = _ROUNDING * eps * objective
    gap = jnp.maximum(objective - lower_bound, 0) + rounding
    goal = watch.tol * watch.unit

    error = jnp.where(penalty.absent, found.promise, gap)
    progress = (error < 0.9 * watch.marked_error) | (objective < watch.marked_objective - rounding)
    idle_checks = jnp.where(progress, 0, watch.idle_checks + 1)
    stalled = (idle_checks >= _PATIENCE) & (epochs >= 1.5 * watch.marked_epochs)
    astray = found.objective > objective + jnp.sqrt(eps) * watch.unit

    outcomes = [
        (~valid, Status.INVALID_INPUT),
        (~finite, Status.DIVERGED),
        (found.separated, Status.SEPARABLE),
        (flat, Status.GRADIENT_CONVERGED),
        (~penalty.absent & (gap <= goal), Status.CONVERGED),
        (stalled & astray, Status.DIVERGED),
        (stalled | ((gap <= 2 * rounding) & (rounding > goal)), Status.PRECISION_LIMIT),
        (epochs_left <= 0, Status.MAX_EPOCHS),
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
        setback=found.objective > objective + gap,
    )
    watch = watch.replace(
        objective=objective,
        lower_bound=lower_bound,
        marked_objective=jnp.where(progress, objective, watch.marked_objective),
        marked_error=jnp.where(
            progress, jnp.minimum(error, watch.marked_error), watch.marked_error
        ),
        marked_epochs=jnp.where(progress, epochs, watch.marked_epochs),
        idle_checks=idle_checks,
    )
    return watch, verdict
