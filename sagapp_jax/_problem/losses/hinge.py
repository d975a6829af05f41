"""The hinge loss."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.losses.kinked import Kinked


class Hinge(Kinked):
    """max(0, 1 − y·z)."""

    name, parameters, of_residual = "hinge", (1, 1, 0, 1), False

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return jnp.minimum(-y, 0), jnp.maximum(-y, 0)

    def typical_curvature(self, y: Any, weights: Any, offset: Any) -> Any:
        return y.dtype.type(0.5)

    def best_constant(self, y: Array, weights: Array, offset: Array | None = None) -> Array:
        if offset is None:
            return jnp.sign(jnp.sum(weights * y))
        return super().best_constant(y, weights, offset)
