"""What the losses that are made of parabolas and lines share."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.losses.base import Loss, beyond


class Quadratic(Loss):
    """smoothness · r² / 2 while the derivative is within `slopes`, and linear beyond.

    r is how far z − y is beyond ±`tube`.
    """

    kernel, of_residual = "quadratic", True
    hinged: ClassVar[bool] = False  # Whether it is flat on the label's own side.

    @property
    def bound(self) -> float:
        """On the derivative, over the smoothness."""
        return math.inf

    @property
    def tube(self) -> float:
        return 0

    @property
    def parameters(self) -> tuple[float, ...]:
        return self.bound, 0 if self.hinged else self.bound, self.tube

    @property
    def greatest_slope(self) -> float:
        return self.bound

    def value(self, z: Array, y: Array) -> Array:
        a = self.derivative(z, y)
        return a * (beyond(z - y, self.tube) - 0.5 / self.smoothness * a)

    def derivative(self, z: Array, y: Array) -> Array:
        return jnp.clip(self.smoothness * beyond(z - y, self.tube), *self.slopes(y))

    def conjugate(self, a: Array, y: Array) -> Array:
        return a * (0.5 / self.smoothness * a + y + self.tube * jnp.sign(a))

    def curvature_at(self, a: Array, y: Array) -> Array:
        low, high = self.slopes(y)
        curved = (a > low) & (a < high) & ((a != 0) | (self.tube == 0))
        return self.smoothness * curved.astype(a.dtype)

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        free = beyond(z - y + q * a, self.tube) / (1 / self.smoothness + q)
        return jnp.clip(free, *self.slopes(y))

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return -self.bound, self.bound

    def best_constant(self, y: Array, weights: Array, offset: Array | None = None) -> Array:
        if self.hinged and offset is not None:
            return super().best_constant(y, weights, offset)
        y = y if offset is None else y - offset
        searched = self.bound < math.inf or self.tube
        constant = super().best_constant(y, weights) if searched else jnp.mean(weights * y)
        # Labels that are all the same then have it exactly.
        low, high = (jnp.min(jnp.where(weights > 0, side * y, jnp.inf)) for side in (1, -1))
        return jnp.clip(constant, low, -high)

    def damped_curvature(self, z: Array, y: Array, least: Array) -> Array:
        # A quadratic part narrower than the margin's rounding counts as that wide.
        blur = jnp.maximum(8 * jnp.finfo(z.dtype).eps * jnp.abs(z) - self.bound, 0)
        return super().damped_curvature(z - jnp.clip(z - y, -blur, blur), y, least)
