"""Minimises slope·δ + δᵀ·H·δ / 2 + Σ l1·|start + δ| exactly, however ill-conditioned H is.

Coordinate descent finds a support, and a Cholesky solve finds the optimum with those signs. If a
weight would cross zero on the way there, it stops at zero and leaves the support. Every move lowers
the model, so no support comes twice.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.plain.dense import dot
from sagapp_jax._pytree import Pytree

_MOST_TRIPS = 100
_LITTLE = 1e-8  # A trip that adds this share to the gain is the last.


class Unknowns(Pytree):
    """Numbers of w and of the intercept, in arrays of one shape."""

    start: Array
    slope: Array  # Of all that is smooth, l2 and the tilt included.
    l1: Array
    l2: Array
    positive: Array
    tilt: Array

    @property
    def kinked(self) -> Array:
        return (self.l1 > 0) | self.positive

    def signs(self, shift: Array) -> Array:
        """Zero where the l1 term or the bound holds one. One with neither counts as positive."""
        return jnp.where(self.kinked, jnp.sign(self.start + shift), 1)

    def best_shift(self, shift: Array | int, slope: Array, curvature: Array) -> Array:
        """For each one, while the others stand still."""
        down = jnp.where(self.positive, jnp.inf, shift - (slope - self.l1) / curvature)
        return jnp.clip(-self.start, shift - (slope + self.l1) / curvature, down)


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
    """Sweeps until no sign changes, or for a while. Also returns the number of sweeps."""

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

    start = (shift, x.slope + dot(hessian, shift), gain), jnp.int32(0), jnp.bool_(True)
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
        approach = jnp.where(x.kinked, -signs * steps, 0)
        lengths = jnp.where(approach > 0, jnp.abs(x.start + shift) / approach, jnp.inf)
        length = jnp.minimum(jnp.min(lengths), 1)
        new = jnp.where(lengths <= length, -x.start, shift + length * steps)
        new = jnp.where(x.positive, jnp.maximum(new, -x.start), new)
        gain += jnp.where(sound, length * (1 - length / 2) * descent, 0)
        return jnp.where(sound, new, shift), gain, sound & (length < 1)

    start: tuple[Array, ...] = (shift, gain, jnp.bool_(True))
    return jax.lax.while_loop(lambda carry: carry[2], advance, start)[:2]
