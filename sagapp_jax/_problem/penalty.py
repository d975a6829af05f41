"""The penalty on the weights."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._pytree import Pytree


class ElasticNet(Pytree):
    """g(w) = l1·‖w‖₁ + (l2 / 2)·‖w‖²."""

    l1: Array
    l2: Array

    @property
    def absent(self) -> Array:
        return (self.l1 == 0) & (self.l2 == 0)

    def value(self, w: Array) -> Array:
        return jnp.sum(jnp.abs(w) * (self.l1 + 0.5 * self.l2 * jnp.abs(w)))

    def slack(self, w: Array, u: Array) -> Array:
        """The penalty's part of the duality gap: zero just if −u is a subgradient of g at w."""
        value = self.value(w)
        factor, conjugate = self.conjugate(u, value)
        return value + conjugate + factor * jnp.dot(w, u, precision="highest")

    def conjugate(self, u: Array, value: Array) -> tuple[Array, Array]:
        """Returns a factor s in [0, 1], and g*(s·u).

        Any factor gives a valid dual point. Shrinking u into the box |u| ≤ l1 makes g* zero and
        loses about (1 − s) times the penalty's `value`. With l2 > 0 that is a choice, and it is
        taken if it costs less than g*(u).
        """
        largest = jnp.max(jnp.abs(u))
        into_box = jnp.where(largest > self.l1, self.l1 / largest, 1)
        whole = jnp.sum(jnp.maximum(jnp.abs(u) - self.l1, 0) ** 2) / (2 * self.l2)
        keep = (self.l2 > 0) & ((self.l1 == 0) | (whole < (1 - into_box) * value))
        return jnp.where(keep, 1, into_box), jnp.where(keep, whole, 0)
