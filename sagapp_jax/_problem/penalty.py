"""The penalty on the weights. Twin of _cpp/kernels/penalty.h."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem import prox
from sagapp_jax._pytree import Pytree, static


class ElasticNet(Pytree):
    """g(w) = Σ pⱼ·(l1·|wⱼ| + (l2 / 2)·wⱼ²). A column with pⱼ = 0 is called free."""

    l1: Array
    l2: Array
    factors: Array | None = None  # The pⱼ, as d × 1 if w is d × K. None if all are one.
    positive: bool = static(default=False)  # Whether g is infinite where a weight is negative.

    @property
    def absent(self) -> Array:
        weak = (self.l1 == 0) & (self.l2 == 0)
        return weak if self.factors is None else weak | ~jnp.any(self.factors > 0)

    @property
    def valid(self) -> Array:
        sound = (self.l1 >= 0) & (self.l2 >= 0)
        return sound if self.factors is None else sound & jnp.all(self.factors >= 0)

    def strengths(self, j: Array | None = None) -> tuple[Any, Any]:
        """l1 and l2 for the columns j, or for all."""
        if self.factors is None:
            return self.l1, self.l2
        factors = self.factors if j is None else self.factors.at[j].get(mode="clip")
        return self.l1 * factors, self.l2 * factors

    def value(self, w: Array) -> Array:
        # XLA would store d copies of each scalar that stood inside a sum.
        sizes = jnp.abs(w) if self.factors is None else self.factors * jnp.abs(w)
        ridge = jnp.sum(sizes * jnp.abs(w))
        ridge = jnp.where((self.l2 == 0) & jnp.isinf(ridge), 0, ridge)  # Zero times it is NaN.
        return self.l1 * jnp.sum(sizes) + 0.5 * self.l2 * ridge

    def pull(self, slope: Array) -> Array:
        """How hard a slope pulls a weight at zero in a direction that it may take."""
        return jnp.maximum(-slope, 0) if self.positive else jnp.abs(slope)

    def shift(self, w: Array, step: Array, threshold: Array) -> Array:
        """The change that takes w to soft(w + step, threshold), with no rounding by w's size."""
        if self.positive:
            return jnp.maximum(-w, step - threshold)
        return jnp.clip(-w, step - threshold, step + threshold)

    def prox(self, x: Array, gamma: Array, j: Array | None = None) -> Array:
        l1, l2 = self.strengths(j)
        new = prox.prox(x, gamma * l1, gamma * l2)
        return jnp.maximum(new, 0) if self.positive else new

    def lazy_prox(
        self, x: Array, gamma: Array, u_bar: Array, steps: Array, j: Array | None = None
    ) -> Array:
        """Applies x ← prox(x − γ·ū) `steps` times."""
        l1, l2 = self.strengths(j)
        repeated = prox.lazy_positive_prox if self.positive else prox.lazy_prox
        return repeated(x, gamma * l1, gamma * l2, gamma * u_bar, steps)

    def slack(self, w: Array, u: Array) -> Array:
        """The penalty's part of the duality gap: zero just if −u is a subgradient of g at w."""
        value = self.value(w)
        factor, conjugate = self.conjugate(u, value)
        if self.factors is None:
            return value + conjugate + factor * jnp.vdot(w, u, precision="highest")
        return value + conjugate + jnp.sum(jnp.where(self.factors > 0, factor * w * u, abs(w * u)))

    def conjugate(self, u: Array, value: Array, loss: Array | int = 0) -> tuple[Array, Array]:
        """Returns a factor s in [0, 1], and g*(s·u) without the free columns.

        Any factor gives a valid dual point. Shrinking u into the box |u| ≤ l1 makes g* zero and
        loses up to 2·(1 − s) times the penalty's `value`, and about (1 − s)² times the `loss`.
        With l2 > 0 that is a choice, and it is taken if it costs less than g*(u).
        """
        pull, factors = self.pull(u), 1 if self.factors is None else self.factors
        if self.factors is not None:
            pull = jnp.where(factors > 0, pull / factors, 0)
        largest = jnp.max(pull)
        into_box = jnp.where(largest > self.l1, self.l1 / largest, 1)
        excess = jnp.where(pull <= self.l1, 0, pull - self.l1)
        whole = jnp.sum(factors * excess**2) / (2 * self.l2)
        lost = (1 - into_box) * (2 * value + (1 - into_box) * loss)
        keep = (self.l2 > 0) & ((self.l1 == 0) | (whole < lost))
        return jnp.where(keep, 1, into_box), jnp.where(keep, whole, 0)
