"""What the losses that are made of lines share."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.losses.base import Loss, beyond


class Kinked(Loss):
    """Zero while |z − y| ≤ `tube`, with one of its `slopes` on each side.

    Sweeps take it as it is, since their step is its prox. Newton steps take it `Rounded`.
    """

    kernel, smoothness, kinked, of_residual = "kinked", math.inf, True, True

    @property
    def tube(self) -> float:
        return 0

    @property
    def greatest_slope(self) -> float:
        return 1

    def value(self, z: Array, y: Array) -> Array:
        return self.derivative(z, y) * beyond(z - y, self.tube)

    def derivative(self, z: Array, y: Array) -> Array:
        (low, high), r = self.slopes(y), beyond(z - y, self.tube)
        return (jnp.where(r > 0, high, 0) + jnp.where(r < 0, low, 0)).astype(r.dtype)

    def conjugate(self, a: Array, y: Array) -> Array:
        return a * y + self.tube * jnp.abs(a)

    def curvature_at(self, a: Array, y: Array) -> Array:
        return jnp.zeros_like(a)

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        free = beyond(z - y + q * a, self.tube) / jnp.maximum(q, jnp.finfo(z.dtype).tiny)
        return jnp.clip(free, *self.slopes(y))

    def typical_curvature(self, y: Any, weights: Any, offset: Any) -> Any:
        """That of a parabola with a like slope at the typical residual."""
        y, shares = y if offset is None else y - offset, weights / weights.mean()
        mean = (shares * y).mean()
        spread = (shares * abs(y - mean)).mean() + 1e-6 * abs(mean)
        return 0.5 / (spread + (spread < 1e-30))

    def rise(self, shift: Array, value: Any, curvature: Any) -> Array:
        return jnp.abs(shift)

    def levelled(self, z: Array, y: Array, weights: Array) -> Array:
        """Derivatives, with those of the rows at a kink chosen so that the sum is nearest zero."""
        blur = 16 * jnp.finfo(z.dtype).eps * (jnp.abs(z) + jnp.abs(y)) + jnp.finfo(z.dtype).tiny
        low, high = self.derivative(z - blur, y), self.derivative(z + blur, y)
        share = -jnp.sum(weights * low) / jnp.sum(weights * (high - low))
        return low + jnp.clip(jnp.nan_to_num(share), 0, 1) * (high - low)

    def best_constant(self, y: Array, weights: Array, offset: Array | None = None) -> Array:
        """A search ends beside a kink, and the answer is that kink."""
        near = super().best_constant(y, weights, offset)
        y = y if offset is None else y - offset
        kinks = y + jnp.where(near < y, -self.tube, self.tube)
        distances = jnp.where(weights > 0, jnp.abs(kinks - near), jnp.inf)
        close = jnp.min(distances) <= 8 * jnp.finfo(y.dtype).eps * (1 + jnp.abs(near))
        return jnp.where(close, kinks[jnp.argmin(distances)], near)


class _Kink(NamedTuple):
    t: Array
    root: Array  # √(t² + width²).
    over: Array  # How far the hyperbola is above |t|, before it is lowered to touch it.
    rounded: Array


@dataclasses.dataclass(frozen=True)
class Rounded:
    """The loss with each |t| in it replaced by about √(t² + width²). See docs/algorithm.md.

    With a `cutoff`, that hyperbola is made a little steeper, to meet |t| at width / cutoff.
    Rows beyond have their true slopes.

    `duals` are the rows' slopes as the last step predicted them. A curvature that is taken from
    them, as in a primal-dual method, stays useful when the width shrinks.
    """

    loss: Any
    width: Array
    duals: Array
    cutoff: Any = 0

    @property
    def _steeper(self) -> Any:
        return self.cutoff**2 / (1 + (1 + self.cutoff**2) ** 0.5)

    def _kinks(self, z: Array, y: Array) -> tuple[Any, list[_Kink]]:
        """Also returns the multiple of |t| in the loss."""
        (low, high), kinks = self.loss.slopes(y), []
        for t in (z - y - self.loss.tube, z - y + self.loss.tube):
            root, rounded = jnp.hypot(t, self.width), self.cutoff * jnp.abs(t) < self.width
            over = self.width * (self.width / (root + jnp.abs(t))) + self._steeper * root
            kinks.append(_Kink(t, root, jnp.where(rounded, over, 0), rounded))
        return (high - low) / 4, kinks

    def value(self, z: Array, y: Array) -> Array:
        size, kinks = self._kinks(z, y)
        added = sum(kink.over - kink.rounded * self.cutoff * self.width for kink in kinks)
        return self.loss.value(z, y) + size * added

    def cost(self, z: Array, y: Array) -> Array:
        """About what its slope adds to the true loss's duality gap, if it has no cutoff."""
        (low, high), terms = self.loss.slopes(y), jnp.zeros_like(z)
        for tube in sorted({self.loss.tube, -self.loss.tube}):
            t = jnp.minimum(jnp.abs(z - y - tube) / self.width, 1e15)
            root = jnp.sqrt(1 + t * t)  # `hypot` would take a third of a small fit.
            terms += t / (root * (root + t))
        return (high - low) / (4 if self.loss.tube else 2) * self.width * terms

    def derivative(self, z: Array, y: Array) -> Array:
        size, kinks = self._kinks(z, y)
        slopes = (jnp.clip((1 + self._steeper) * kink.t / kink.root, -1, 1) for kink in kinks)
        return sum(self.loss.slopes(y)) / 2 + size * sum(slopes)

    def damped_curvature(self, z: Array, y: Array, least: Array) -> Array:
        size, kinks = self._kinks(z, y)
        both = (self.duals - sum(self.loss.slopes(y)) / 2) / size  # The kinks' slopes, summed.
        terms = (
            (over + (jnp.abs(t) - jnp.clip(both + side, -1, 1) * t)) / root / root
            for side, (t, root, over, _) in zip((-1, 1), kinks, strict=True)
        )
        return jnp.maximum(size * sum(terms), least)
