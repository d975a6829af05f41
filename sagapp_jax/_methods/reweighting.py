"""Lets sweeps, which move one weight at a time, fit a group penalty.

A round replaces each group's norm by the parabola that touches it where a proximal gradient step
would put that norm. A group which that step would put at zero is held there.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import widened
from sagapp_jax._methods.method import CheckResult
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.plain.sweep_step import ratio
from sagapp_jax._problem.problem import Problem


def reweighted(problem: Problem, w: Array, check: CheckResult, stiffness: Array) -> Problem:
    """The step is shortened by `stiffness`. With no epochs left, the norms are those of w."""
    penalty, weights, seen = problem.penalty, problem.weights, check.seen
    groups: Any = penalty.groups

    def after_step(_: Array) -> Array:
        steepness = problem.loss.steepness(ratio(seen.table, weights), problem.labels)
        curvature = jnp.maximum(jnp.mean(weights * steepness), 0.01 * problem.smoothness)
        curvature = problem.smoothness if problem.loss.kinked else curvature
        squares = stiffness * curvature * check.profile.column_sizes(problem.shape[0]) ** 2
        steps = widened(jnp.where(squares > jnp.finfo(w.dtype).tiny ** 0.8, 1 / squares, 0), w)
        aim = penalty.prox(w - steps * seen.u_bar, steps)
        return groups.norms(aim)

    norms = when(check.epochs_left > 0, after_step, groups.norms(w))
    closed = groups.scaled(groups.spread((norms == 0) * groups.radii, w)) > 0
    lower, upper = (-jnp.inf, jnp.inf) if penalty.lower is None else (penalty.lower, penalty.upper)
    lower, upper = (jnp.where(closed, 0, bound).astype(w.dtype) for bound in (lower, upper))
    ridges = groups.ridges(norms, w)
    return problem.replace(
        penalty=penalty.replace(groups=None, ridges=ridges, lower=lower, upper=upper)
    )
