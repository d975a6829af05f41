"""The squared hinge loss."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.losses.quadratic import Quadratic


class SquaredHinge(Quadratic):
    """max(0, 1 − y·z)²."""

    name, hinged, smoothness, of_residual = "squared_hinge", True, 2.0, False

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return jnp.minimum(-y * math.inf, 0), jnp.maximum(-y * math.inf, 0)
