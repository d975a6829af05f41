"""What the squared, Huber and squared hinge losses share."""

import dataclasses
import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.losses.base import Loss


@dataclasses.dataclass(frozen=True)
class Quadratic(Loss):
    """smoothness · (z − y)² / 2 while the derivative is within `slopes`, and linear beyond."""

    kernel = "quadratic"
    hinged: ClassVar[bool] = False  # Whether it is flat on the label's own side.
    bound: float = math.inf  # On the derivative, over the smoothness.

    @property
    def parameters(self) -> tuple[float, ...]:
        return self.bound, 0 if self.hinged else self.bound

    @property
    def greatest_slope(self) -> float:
        return self.bound

    def value(self, z: Array, y: Array) -> Array:
        a = self.derivative(z, y)
        return a * (z - y - 0.5 / self.smoothness * a)

    def derivative(self, z: Array, y: Array) -> Array:
        return jnp.clip(self.smoothness * (z - y), *self.slopes(y))

    def conjugate(self, a: Array, y: Array) -> Array:
        return a * (0.5 / self.smoothness * a + y)

    def curvature_at(self, a: Array, y: Array) -> Array:
        low, high = self.slopes(y)
        return self.smoothness * ((a > low) & (a < high)).astype(a.dtype)

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        return jnp.clip((z - y + q * a) / (1 / self.smoothness + q), *self.slopes(y))

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return -self.bound, self.bound

    def best_constant(self, y: Array, weights: Array) -> Array:
        bounded = self.bound < math.inf
        constant = super().best_constant(y, weights) if bounded else jnp.mean(weights * y)
        # Labels that are all the same then have it exactly.
        low, high = (jnp.min(jnp.where(weights > 0, side * y, jnp.inf)) for side in (1, -1))
        return jnp.clip(constant, low, -high)

    def damped_curvature(self, z: Array, y: Array, least: Array) -> Array:
        # A row that only rounding keeps out of the quadratic part counts as within it.
        blur = 8 * jnp.finfo(z.dtype).eps * jnp.abs(z)
        return super().damped_curvature(
            z - jnp.clip(z - y, -blur, blur) * (not self.hinged), y, least
        )
