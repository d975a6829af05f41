"""The ℓ1 and ℓ2 penalties. Twin of _cpp/kernels/model/elastic_net.h."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._axes import widened
from sagapp_jax._problem.penalties import prox
from sagapp_jax._problem.penalties.base import Penalty
from sagapp_jax._pytree import static


class ElasticNet(Penalty):
    """g(w) = Σ pⱼ·(l1·|wⱼ| + (l2 / 2)·wⱼ²). A column with pⱼ = 0 is called free."""

    l1: Array
    l2: Array
    factors: Array | None = None  # The pⱼ, as d × 1 if w is d × K. None if all are one.
    positive: bool = static(default=False)  # Whether g is infinite where a weight is negative.
    support: Array | None = None  # Like w. Where it is zero, g is infinite unless w is zero too.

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

        def own(array: Array) -> Array:
            return array if j is None else array.at[j].get(mode="clip")

        l1, l2 = self.l1, self.l2
        if self.factors is not None:
            l1, l2 = l1 * own(self.factors), l2 * own(self.factors)
        if self.support is not None:
            l1 = jnp.where(own(self.support) > 0, l1, jnp.finfo(l1.dtype).max ** 0.5)
        return l1, l2

    def operands(self) -> dict[str, Any]:
        return vars(self) | {"positive": np.int32(self.positive)}

    def value(self, w: Array) -> Array:
        # XLA would store d copies of each scalar that stood inside a sum.
        sizes = jnp.abs(w) if self.factors is None else self.factors * jnp.abs(w)
        ridge = jnp.sum(sizes * jnp.abs(w))
        ridge = jnp.where((self.l2 == 0) & jnp.isinf(ridge), 0, ridge)  # Zero times it is NaN.
        return self.l1 * jnp.sum(sizes) + 0.5 * self.l2 * ridge

    def pull(self, slope: Array) -> Array:
        """How hard a slope pulls a weight at zero in a direction that it may take."""
        return jnp.maximum(-slope, 0) if self.positive else jnp.abs(slope)

    def admits(self, slope: Array, share: Any) -> Array:
        return self.pull(slope) >= share * self.strengths()[0]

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
        l1, l2 = self.strengths(j)
        repeated = prox.lazy_positive_prox if self.positive else prox.lazy_prox
        return repeated(x, gamma * l1, gamma * l2, gamma * u_bar, widened(steps, x))

    def gap(self, w: Array, u: Array) -> Array:
        """The penalty's part of the duality gap: zero just if −u is a subgradient of g at w."""
        value, u = self.value(w), u if self.support is None else self.support * u
        factor, conjugate = self.conjugate(u, value)
        if self.factors is None:
            return value + conjugate + factor * jnp.vdot(w, u, precision="highest")
        return value + conjugate + jnp.sum(jnp.where(self.factors > 0, factor * w * u, abs(w * u)))

    def conjugate(self, u: Array, value: Array, loss: Array | int = 0) -> tuple[Array, Array]:
        """Shrinking u into the box |u| ≤ l1 makes g* zero.

        That loses up to 2·(1 − s) times the penalty's `value`, and about (1 − s)² times the `loss`.
        With l2 > 0 it is a choice, and is taken if it costs less than g*(u).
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
