"""The logistic loss."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.losses.base import Loss, log_lambert, x_log_x


class Logistic(Loss):
    """log(1 + exp(−y·z))."""

    name, kernel, smoothness, greatest_slope = "logistic", "logistic", 0.25, 1.0

    def value(self, z: Array, y: Array) -> Array:
        return jax.nn.softplus(-y * z)

    def derivative(self, z: Array, y: Array) -> Array:
        return -y * jax.nn.sigmoid(-y * z)

    def conjugate(self, a: Array, y: Array) -> Array:
        p = jnp.clip(-y * a, 0, 1)
        return x_log_x(p) + (1 - p) * jnp.log1p(-jnp.where(p < 1, p, 0))

    def curvature_at(self, a: Array, y: Array) -> Array:
        return jnp.abs(a) * (1 - jnp.abs(a))

    def rise(self, shift: Array, value: Any, curvature: Any) -> Array:
        return shift * jnp.minimum(value, 1)  # Its slope is never above either.

    def has_tail(self, y: Array) -> Any:
        return True

    def model_curvature(self, z: Array, y: Array) -> Array:
        return self.curvature_at(jnp.clip(self.derivative(z, y), -0.999, 0.999), y)

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        # Three steps of Newton's method on the signed margin t. If the first is long, it gives way
        # to the root for the loss's exponential tail, on the side of zero where t will be.
        def newton(t: Array) -> tuple[Array, Array]:
            miss = jax.nn.sigmoid(-t)
            curvature = miss * jax.nn.sigmoid(t)
            step = (y * z - t + q * (miss + y * a)) / (1 + q * curvature)
            return step, miss - curvature * step

        centre, log_q = y * (z + q * a) + q / 2, jnp.log(q + jnp.finfo(z.dtype).tiny)
        tail = jnp.sign(centre) * (log_q - log_lambert(log_q + q / 2 - jnp.abs(centre)))
        step = newton(y * z)[0]
        t = jnp.where(jnp.abs(step) < 0.5, y * z + step, tail)
        return -y * jnp.clip(newton(t + newton(t)[0])[1], 0, 1)

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return jnp.minimum(-y, 0), jnp.maximum(-y, 0)

    def separates(self, table: Array, y: Array, weights: Array) -> Array:
        # The loss is steeper than 1/2 just on the wrong side.
        return ~jnp.any((jnp.abs(table) >= weights / 2) & (weights > 0))

    def best_constant(self, y: Array, weights: Array, offset: Array | None = None) -> Array:
        if offset is not None:
            return super().best_constant(y, weights, offset)
        up, down = (jnp.mean(jnp.where(side * y > 0, weights, 0)) for side in (1, -1))
        farthest = -jnp.log(jnp.finfo(y.dtype).tiny) / 2
        return jnp.clip(jnp.log(up / down), -farthest, farthest)

    def least_mean_value(self, y: Array, weights: Array, constant: Array) -> Array:
        return -self.conjugate(jax.nn.sigmoid(-jnp.abs(constant)), -jnp.ones_like(constant))
