"""How far Newton steps round off a loss's kinks.

A narrower kink costs the gap less, but Newton steps then settle more slowly, and their slopes are a
dual point only once they have. So it narrows only while it is what keeps the gap open.
"""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods.method import CheckResult, Point
from sagapp_jax._primitives import linear
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.control import when
from sagapp_jax._problem.losses.kinked import Rounded
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.pytree import Pytree

_SHARPENING = 6
_CUTOFF = 2**-8


class Smoothing(Pytree):
    """The μ in √(t² + μ²), which stands for |t|."""

    width: Array
    settled: Array  # Whether the last round ended in a whole Newton step that met its target.

    def planned(
        self, problem: Problem, backend: Backend, point: Point, check: CheckResult, target: Array
    ) -> tuple["Smoothing", Array]:
        """Also returns the next round's target, given the one that a smooth loss would have."""
        curvature, zero = problem.smoothness, jnp.zeros_like(target)
        cost = when(self.settled, lambda _: self._cost(problem, backend, point), zero)
        decrement = zero if point.decrement is None else point.decrement
        narrow = (cost > check.goal / 2) & (decrement <= cost)
        width = jnp.where(narrow, self.width / _SHARPENING, self.width)
        width = jnp.minimum(width, jnp.sqrt(check.gap / curvature) / 2)
        width = jnp.maximum(width, jnp.finfo(problem.dtype).eps ** 1.5 / curvature)
        target = jnp.maximum(target, 0.3 * curvature * width**2)
        finer = jnp.minimum(target, decrement / 100)
        return self.replace(width=width), jnp.where(self.settled & ~narrow, finer, target)

    @staticmethod
    def cutoff(problem: Problem) -> Array:
        """Without one, a free weight that separates its rows would never stop growing. With one,
        rows whose slopes are very near a bound, as under a weak penalty, take many steps."""
        return _CUTOFF * jnp.any(problem.penalty.free).astype(problem.dtype)

    def _cost(self, problem: Problem, backend: Backend, point: Point) -> Array:
        """The gap that the rounded loss's own slopes would leave, were the point its optimum."""
        z = problem.with_offset(linear.margins(problem, backend, point.w, point.intercept))
        costs = Rounded(problem.loss, self.width, point.table).cost(z, problem.labels)
        return jnp.mean(problem.weights * costs)
