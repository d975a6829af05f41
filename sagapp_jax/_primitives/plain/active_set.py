"""Minimises slope·δ + δᵀ·H·δ / 2 + Σ l1·|start + δ| within bounds, however ill-conditioned H is.

Coordinate descent finds a support, and a Cholesky solve finds the optimum with those signs. If a
weight would cross zero or a bound on the way, it stops there and leaves the support. Every move
lowers the model, so no support comes twice.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.plain.dense import dot
from sagapp_jax._tracing.pytree import Pytree

_MOST_TRIPS = 100
_LITTLE = 1e-8  # A trip that adds this share to the gain is the last.


class Unknowns(Pytree):
    """Numbers of w and of the intercept, in arrays of one shape."""

    start: Array
    slope: Array  # Of all that is smooth, l2 and the tilt included.
    l1: Array
    l2: Array
    lower: Array
    upper: Array
    tilt: Array

    def bounded(self, shift: Array) -> Array:
        return jnp.clip(shift, self.lower - self.start, self.upper - self.start)

    def signs(self, shift: Array) -> Array:
        """Zero where the l1 term or a bound holds one. One with no l1 counts as positive."""
        inside = (shift > self.lower - self.start) & (shift < self.upper - self.start)
        return inside * jnp.where(self.l1 > 0, jnp.sign(self.start + shift), 1)

    def best_shift(self, shift: Array | int, slope: Array, curvature: Array) -> Array:
        """For each one, while the others stand still."""
        up, down = (shift - (slope + side * self.l1) / curvature for side in (1, -1))
        return self.bounded(jnp.clip(-self.start, up, down))

    def moved(self, shift: Array) -> Array:
        """A shift that ends on a bound does so exactly."""
        values = jnp.where(shift >= self.upper - self.start, self.upper, self.start + shift)
        return jnp.where(shift <= self.lower - self.start, self.lower, values)

    def growth(self, shift: Array) -> Array:
        """Of the l1 term, with no rounding by its size."""
        end = self.start + shift
        same = jnp.sign(end) * self.start > 0
        return self.l1 * jnp.where(same, jnp.sign(end) * shift, jnp.abs(end) - jnp.abs(self.start))


def minimise(hessian: Array, x: Unknowns) -> Array:
    """Returns δ. The Hessian must be positive definite."""

    def trip(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        number, shift, before, _ = carry
        shift, gain, sweeps = _descend(hessian, x, shift, before)
        shift, gain = _solve_on_support(hessian, x, shift, gain)
        more = ((number == 0) | (sweeps > 1)) & (gain - before > _LITTLE * gain)
        return number + 1, shift, gain, more & (number < _MOST_TRIPS)

    zeros = jnp.zeros_like(x.start)
    start: tuple[Array, ...] = (jnp.int32(0), zeros, zeros[0], jnp.bool_(True))
    return jax.lax.while_loop(lambda carry: carry[3], trip, start)[1]


def _descend(hessian: Array, x: Unknowns, shift: Array, gain: Array) -> tuple[Array, ...]:
    """Sweeps until no sign changes, or for a while. Also returns the number of sweeps.

    With no l1 and no bounds there is no support to find, and it takes none.
    """

    def visit(j: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        shift, slopes, gain = carry
        new = jax.tree.map(lambda each: each[j], x).best_shift(shift[j], slopes[j], hessian[j, j])
        step = new - shift[j]
        return shift.at[j].set(new), slopes + step * hessian[j], gain + hessian[j, j] * step**2 / 2

    def sweep(carry: tuple) -> tuple:
        old, count, _ = carry
        new = jax.lax.fori_loop(0, shift.size, visit, old)
        changed = jnp.any(x.signs(new[0]) != x.signs(old[0]))
        return new, count + 1, changed & (count < 2 + shift.size // 16)

    kinked = jnp.any(
        (x.l1 > 0) | (jnp.isfinite(x.lower) | jnp.isfinite(x.upper)) & (x.lower < x.upper)
    )
    start = (shift, x.slope + dot(hessian, shift), gain), jnp.int32(0), kinked
    (shift, _, gain), count, _ = jax.lax.while_loop(lambda carry: carry[2], sweep, start)
    return shift, gain, count


def _solve_on_support(hessian: Array, x: Unknowns, shift: Array, gain: Array) -> tuple[Array, ...]:
    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        shift, gain, _ = carry
        signs = x.signs(shift)
        inside = signs != 0
        pushes = jnp.where(inside, -(x.slope + dot(hessian, shift) + x.l1 * signs), 0)
        identity = jnp.eye(shift.size, dtype=shift.dtype)
        part = jnp.where(inside[:, None] & inside[None], hessian, identity)
        steps = jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(part, lower=True), pushes)
        descent = dot(pushes, steps)
        sound = (descent > 0) & jnp.isfinite(descent)
        kinked = (x.l1 > 0) & (signs * steps < 0)
        stops = x.bounded(jnp.where(kinked, -x.start, jnp.copysign(jnp.inf, steps)))
        lengths = jnp.where(steps != 0, jnp.maximum((stops - shift) / steps, 0), jnp.inf)
        length = jnp.minimum(jnp.min(lengths), 1)
        new = x.bounded(jnp.where(lengths <= length, stops, shift + length * steps))
        gain += jnp.where(sound, length * (1 - length / 2) * descent, 0)
        return jnp.where(sound, new, shift), gain, sound & (length < 1)

    start: tuple[Array, ...] = (shift, gain, jnp.bool_(True))
    return jax.lax.while_loop(lambda carry: carry[2], advance, start)[:2]
