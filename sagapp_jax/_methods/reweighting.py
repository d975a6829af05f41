"""Lets sweeps, which move one weight at a time, fit a group penalty.

A round replaces each group's norm by the parabola that touches it where a proximal gradient step,
with momentum, would put that norm. A group which that step would put at zero is held there.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods.method import CheckResult
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.plain.sweep_step import ratio
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import widened
from sagapp_jax._tracing.pytree import Pytree

_MOMENTUM = 0.7


class Reweighting(Pytree):
    """What one round leaves to the next."""

    stiffness: Array  # It shortens the step, and grows when the objective rises.
    norms: Array  # Where the last step led. Zero if the last round was not sweeps.

    @staticmethod
    def start(problem: Problem) -> "Reweighting":
        return Reweighting(jnp.ones((), problem.dtype), jnp.zeros(problem.shape[1], problem.dtype))

    def separable(
        self, problem: Problem, w: Array, check: CheckResult
    ) -> tuple["Reweighting", Problem]:
        """The problem with no groups. With no epochs left, its bounds leave w as it is."""
        penalty, weights, seen = problem.penalty, problem.weights, check.seen
        groups: Any = penalty.groups
        stiffness = jnp.maximum(self.stiffness * jnp.where(check.objective_rose, 3, 0.9), 1)

        def step(_: Any) -> tuple[Array, Array]:
            steepness = problem.loss.steepness(ratio(seen.table, weights), problem.labels)
            curvature = jnp.maximum(jnp.mean(weights * steepness), 0.01 * problem.smoothness)
            curvature = problem.smoothness if problem.loss.kinked else curvature
            squares = stiffness * curvature * check.profile.column_sizes(problem.shape[0]) ** 2
            steps = widened(jnp.where(squares > jnp.finfo(w.dtype).tiny ** 0.8, 1 / squares, 0), w)
            norms = groups.norms(penalty.prox(w - steps * seen.u_bar, steps))
            onward = jnp.maximum(norms + _MOMENTUM * (norms - self.norms), norms / 4)
            return norms, jnp.where((self.norms > 0) & ~check.objective_rose, onward, norms)

        stepped, norms = when(check.epochs_left > 0, step, (0 * self.norms, groups.norms(w)))
        closed = groups.scaled(groups.spread((norms == 0) * groups.radii, w)) > 0
        bounds = (-jnp.inf, jnp.inf) if penalty.lower is None else (penalty.lower, penalty.upper)
        lower, upper = (jnp.where(closed, 0, bound).astype(w.dtype) for bound in bounds)
        ridged = penalty.replace(
            groups=None, ridges=groups.ridges(norms, w), lower=lower, upper=upper
        )
        return Reweighting(stiffness, stepped), problem.replace(penalty=ridged)
