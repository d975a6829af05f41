"""A loss that the user writes in JAX. All that the solvers need of it is found numerically."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem import no_derivative, roots
from sagapp_jax._problem.losses.base import Loss
from sagapp_jax._rules import checks
from sagapp_jax._tracing.meshes import anywhere
from sagapp_jax._tracing.programs import program

_CLOSED_OVER = (
    "solve has no derivative by a value that the loss closes over. Pass it through y, offset or "
    "sample_weight, or hide it with jax.lax.stop_gradient"
)


@dataclasses.dataclass(frozen=True)
class OwnLoss(Loss):
    """`function(z, y)` of one margin and one label."""

    name, kernel = "own", None
    function: Callable[[Array, Array], Array]

    def value(self, z: Array, y: Array) -> Array:
        return jnp.vectorize(self.function)(z, y).astype(y.dtype)

    def derivative(self, z: Array, y: Array) -> Array:
        return jax.jvp(lambda z: self.value(z, y), (z,), (jnp.ones_like(z),))[1]

    def curvature(self, z: Array, y: Array) -> Array:
        return jax.jvp(lambda z: self.derivative(z, y), (z,), (jnp.ones_like(z),))[1]

    def model_curvature(self, z: Array, y: Array) -> Array:
        floor = 1e-3 * jnp.abs(self.derivative(z, y)) / (1 + jnp.abs(z - y))
        return jnp.maximum(self.curvature(z, y), floor)

    def curvature_at(self, a: Array, y: Array) -> Array:
        return jnp.nan_to_num(self.curvature(self._margin_at(a, y)[0], y), posinf=0)

    def conjugate(self, a: Array, y: Array) -> Array:
        """An upper bound, by convexity. It is infinite where the loss never has the slope `a`."""
        a *= 1 - 4 * jnp.finfo(a.dtype).eps  # Rounding may have taken it past the steepest slope.
        z, low, high = self._margin_at(a, y)
        miss = a - self.derivative(z, y)
        near = z + 16 * jnp.finfo(a.dtype).eps * jnp.sign(miss) * (1 + jnp.abs(z))
        passed = miss * (self.derivative(near, y) - a) >= 0
        beyond = jnp.where(passed, near, jnp.where(miss > 0, high, low))
        bound = a * z - self.value(z, y) + miss * (beyond - z)
        found = (self.derivative(low, y) <= a) & (a <= self.derivative(high, y))
        # A slope of zero may lie at infinity. There the loss's sign gives the bound.
        return jnp.where(found, bound, jnp.where(a == 0, 0, jnp.inf))

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        def excess(shift: Array) -> Array:
            return shift + q * (self.derivative(z + shift, y) - a)

        return self.derivative(z + roots.root(excess, *roots.bracket(excess, z)), y)

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return -math.inf, math.inf

    def _margin_at(self, a: Array, y: Array) -> tuple[Array, Array, Array]:
        def excess(z: Array) -> Array:
            return self.derivative(z, y) - a

        low, high = roots.bracket(excess, a)
        return roots.root(excess, low, high), low, high


_FAULTS = (
    "is not finite, or has no finite derivative,",
    "is not convex",
    "can be negative (add a term in y that keeps it at or above zero)",
)


def probe(loss: OwnLoss, labels: Any) -> tuple[Array, Array]:
    """Checks the loss, and returns the labels and its smoothness. Traced faults make them NaN."""
    one = jax.ShapeDtypeStruct((), labels.dtype)
    traced, result = jax.make_jaxpr(loss.function, return_shape=True)(one, one)
    if getattr(result, "shape", None) != () or not jnp.issubdtype(result.dtype, jnp.floating):
        raise TypeError(f"loss(z, y) must give one real number for one row, not {result}")
    if checks.is_traced(traced.consts):
        labels = no_derivative.guarded(jnp.asarray(labels), traced.consts, _CLOSED_OVER)
    smoothness, faults = _probe(labels, loss=loss)
    if checks.is_traced(faults):
        return jnp.where(jnp.any(faults), jnp.nan, labels), smoothness
    for fault, rows in zip(_FAULTS, jax.device_get(faults), strict=True):
        if rows.any():
            raise ValueError(f"the loss {fault} for y[{rows.argmax()}] = {labels[rows.argmax()]}")
    return labels, smoothness


@anywhere
@functools.partial(program, static_argnames="loss")
def _probe(y: Array, loss: OwnLoss) -> tuple[Array, Array]:
    """Looks along the way from a margin of zero to each row's best one, and to each side."""
    y, eps = jax.lax.stop_gradient(y), jnp.finfo(y.dtype).eps
    zero = jnp.zeros_like(y)
    value, slope = loss.value(zero, y), loss.derivative(zero, y)
    shares = jnp.array([1, 0.5, 0.1, 1e-2, 1e-6], y.dtype)
    along = jax.lax.map(lambda share: loss._margin_at(share * slope, y)[0], shares)
    points = jnp.concatenate([along, jnp.array([-3, -1, 1, 3], y.dtype)[:, None] + zero])
    curvatures = loss.curvature(points, y + 0 * points)
    smoothness = jnp.max(jnp.nan_to_num(curvatures[: shares.size], posinf=0))
    faults = [
        ~jnp.isfinite(value + slope),
        jnp.any(curvatures < -(eps**0.5) * smoothness, axis=0),
        jnp.any(loss.value(points, y) < -(eps**0.5) * jnp.abs(value), axis=0),
    ]
    return jnp.where(smoothness > 0, smoothness, 1), jnp.stack(faults)
