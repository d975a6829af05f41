"""The squared loss of several targets."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.losses.base import Loss
from sagapp_jax._tracing.axes import times, widened


@dataclasses.dataclass(frozen=True)
class Targets(Loss):
    """‖z‖² / 2. The targets are taken off the problem's offset, so it has no use for a label."""

    name, kernel, smoothness, of_residual = "squared", "targets", 1.0, True
    count: int

    @property
    def margin_shape(self) -> tuple[int, ...]:
        return (self.count,)

    def value(self, z: Array, y: Array) -> Array:
        return jnp.sum(z * z, axis=-1) / 2

    def derivative(self, z: Array, y: Array) -> Array:
        return z

    def conjugate(self, a: Array, y: Array) -> Array:
        return self.value(a, y)

    def curvature_at(self, a: Array, y: Array) -> Array:
        return jnp.ones_like(a)

    def steepness(self, a: Array, y: Array) -> Array:
        return jnp.ones_like(a[..., 0])

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        q = q[..., None]
        return (z + q * a) / (1 + q)

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return -math.inf, math.inf

    def best_constant(self, y: Array, weights: Array, offset: Any = None) -> Array:
        first = offset[jnp.argmax(weights)]  # Targets that are all the same then have it exactly.
        return -first - jnp.mean(times(weights, offset - first[None]), axis=0)

    def balanced(self, table: Array, weights: Array, sides: tuple[Array, ...]) -> Array:
        return table - widened(weights, table) * jnp.mean(table, axis=0, keepdims=True)
