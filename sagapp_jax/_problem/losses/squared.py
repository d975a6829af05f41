"""The squared loss."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.losses.quadratic import Quadratic


class Squared(Quadratic):
    """(z − y)² / 2."""

    name, smoothness = "squared", 1.0

    def balanced(self, table: Array, weights: Array, sides: tuple[Array, ...]) -> Array:
        return table - weights * jnp.mean(table)
