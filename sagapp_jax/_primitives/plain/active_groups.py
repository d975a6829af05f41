"""Minimises the model of active_set.py plus the group lasso's term.

Sweeps over the groups find which are zero. On the others the term is smooth, so Newton's method
ends what the sweeps would crawl through. Every move lowers the model.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.plain import active_set
from sagapp_jax._primitives.plain.active_set import Unknowns
from sagapp_jax._primitives.plain.dense import dot
from sagapp_jax._problem.penalties.groups import Groups
from sagapp_jax._problem.penalties.prox import prox

_MOST_TRIPS, _SWEEPS, _HALVINGS = 50, 2, 24
_LITTLE = 1e-8  # A trip that adds this share to the gain is the last.


def best_shift(
    x: Unknowns, groups: Groups, shift: Array, slope: Array, curvature: Array, moving: Array
) -> Array:
    """Of those that are `moving`, were the Hessian diagonal."""
    now = x.start + shift
    pull = prox(curvature * now - slope, x.l1, jnp.zeros_like(now))

    def values(ridge: Array) -> Array:
        return jnp.where(moving, jnp.clip(pull / (curvature + ridge), x.lower, x.upper), now)

    return jnp.where(moving, groups.shrunk(values) - x.start, shift)


def minimise(hessian: Array, x: Unknowns, groups: Groups, used: Array) -> Array:
    """Each group's number is the place of its first member, and every unknown is in one."""
    firsts = used & (groups.member == jnp.arange(used.size))
    order, count = jnp.nonzero(firsts, size=used.size)[0], jnp.sum(firsts)

    def visit(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        shift, gain = _visit(hessian, x, groups, order[turn % count], carry[0])
        return shift, carry[1] + gain

    def trip(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        number, shift, before, _ = carry
        shift, gain = jax.lax.fori_loop(0 * count, _SWEEPS * count, visit, (shift, before))
        shift, more = _newton(hessian, x, groups, shift)
        gain += more
        return number + 1, shift, gain, (gain - before > _LITTLE * gain) & (number < _MOST_TRIPS)

    zeros = jnp.zeros_like(x.start)
    start: tuple[Array, ...] = (jnp.int32(0), zeros, zeros[0], jnp.bool_(True))
    return jax.lax.while_loop(lambda carry: carry[3], trip, start)[1]


def _visit(
    hessian: Array, x: Unknowns, groups: Groups, number: Array, shift: Array
) -> tuple[Array, Array]:
    """Puts a group at zero if that is best, or else takes a step. Also returns about the gain."""
    own, diagonal = groups.member == number, jnp.diag(hessian)
    slope = x.slope + dot(hessian, shift)
    at_zero = slope - dot(hessian, jnp.where(own, x.start + shift, 0))
    pull = jnp.where(at_zero < 0, -at_zero * (x.upper > 0), at_zero * (x.lower < 0))
    size = jnp.linalg.norm(own * groups.unscaled(jnp.maximum(pull - x.l1, 0)))
    vanishes = (size < groups.radii[number]) & (groups.outside[number] == 0)
    vanishes &= jnp.all(~own | ((x.lower <= 0) & (x.upper >= 0)))
    aim = jnp.where(own & vanishes, -x.start, best_shift(x, groups, shift, slope, diagonal, own))
    move = aim - shift
    assumed, whole = dot(diagonal * move, move), dot(move, dot(hessian, move))
    short = ~vanishes & (whole > assumed * (1 + 1e-5))
    new = jnp.where(short, x.bounded(shift + assumed / whole * move), aim)
    return new, jnp.where(short, assumed / whole * assumed, whole) / 2


def _newton(hessian: Array, x: Unknowns, groups: Groups, shift: Array) -> tuple[Array, Array]:
    now, slope = x.moved(shift), x.slope + dot(hessian, shift)
    norms = groups.norms(now)
    closed, ridges = (
        groups.spread((norms == 0) & (groups.radii > 0), now),
        groups.ridges(norms, now),
    )
    pushes = ridges * now
    weights = groups.spread(jnp.where(norms * groups.radii > 0, 1 / (norms * groups.radii), 0), now)
    same = groups.member[:, None] == groups.member[None]
    bend = jnp.diag(ridges * (1 + 64 * jnp.finfo(now.dtype).eps))
    bend -= jnp.where(same, jnp.outer(weights * pushes, pushes), 0)
    lower, upper = (jnp.where(closed, 0, bound) for bound in (x.lower, x.upper))
    part = x.replace(start=now, slope=slope + pushes, lower=lower, upper=upper)
    move = active_set.minimise(hessian + bend, part)

    def change(length: Array) -> Array:
        rest = jnp.sum(part.growth(length * move)) + groups.change(now, length * move)
        return length * (dot(slope, move) + length * curvature / 2) + rest

    curvature, lengths = (
        dot(move, dot(hessian, move)),
        0.5 ** jnp.arange(_HALVINGS, dtype=now.dtype),
    )
    changes = jnp.nan_to_num(jax.vmap(change)(lengths), nan=jnp.inf)
    length, gain = lengths[jnp.argmin(changes)], jnp.maximum(-jnp.min(changes), 0)
    lands = (length == 1) & (part.signs(move) == 0)
    new = x.bounded(jnp.where(lands, part.moved(move) - x.start, shift + length * move))
    return jnp.where(gain > 0, new, shift), gain
