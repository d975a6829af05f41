"""The penalty's part of the dual: a factor s that makes the slopes u feasible, and g*(−s·u).

Columns that have no penalty are left out, unless a bound holds them. Any factor gives a valid dual
point. Shrinking loses about 2·(1 − s) times the penalty and (1 − s)² times the loss, and is chosen
if that is less than the conjugate at s = 1.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def of_elastic_net(penalty: Any, u: Array, value: Array, loss: Any) -> tuple[Array, Array]:
    """In closed form, for l1, l2, factors, and bounds at zero."""
    l1, l2, pull = penalty.l1, penalty.l2, penalty.pull(u)
    factors = 1 if penalty.factors is None else penalty.factors
    if penalty.factors is not None:
        pull = jnp.where(factors > 0, pull / factors, 0)
    largest = jnp.max(pull)
    into_box = jnp.where(largest > l1, l1 / largest, 1)
    excess = jnp.where(pull <= l1, 0, pull - l1)
    whole = jnp.sum(factors * excess**2) / (2 * l2)
    lost = (1 - into_box) * (2 * value + (1 - into_box) * loss)
    keep = (l2 > 0) & ((l1 == 0) | (whole < lost))
    return jnp.where(keep, 1, into_box), jnp.where(keep, whole, 0)


def of_any(penalty: Any, u: Array, w: Array, loss: Any) -> tuple[Array, Array]:
    """Shares u among the penalty's terms as the weights w suggest, which is exact at the optimum.

    The conjugate of a sum is at most the sum of the conjugates at any such shares.
    """
    (l1, l2), groups = penalty.strengths(), penalty.groups
    held = penalty.held(w, u)
    counted = held | ~penalty.free

    def conjugate(slope: Array, l2: Any) -> Array:
        """Of l1, l2 and the bounds, for each weight."""
        excess = jnp.clip(slope, -l1, l1) - slope
        best = penalty.clipped(jnp.where(excess == 0, 0, excess / l2))
        terms = -best * (slope + l1 * jnp.sign(best) + l2 * best / 2)
        return jnp.where(counted, jnp.where(jnp.isfinite(best), terms, jnp.inf), 0)

    ridged = u + l2 * w
    pull = jnp.where(counted & ~held, penalty.pull(ridged), 0)
    limits = jnp.where(pull > l1, l1 / pull, 1)
    if groups is None:
        factor, share, scaled_share = jnp.min(limits), 0, 0
    else:
        factor, share, scaled_share = _with_groups(penalty, u, w, held, pull, limits)
    whole = jnp.sum(conjugate(u + share, l2))

    slope = factor * ridged + scaled_share
    # What a weight that is not held has beyond l1 is the group's, or else only rounding.
    slope = jnp.where(pull > 0, jnp.clip(slope, -l1, l1), slope)
    scaled = jnp.sum(conjugate(slope, 0.0) + l2 * (factor * w) ** 2 / 2)
    lost = (1 - factor) * ((1 - factor) * loss - jnp.sum(jnp.where(counted, u * w, 0)))
    keep = whole < scaled + lost
    return jnp.where(keep, 1, factor), jnp.where(keep, whole, scaled)


def _with_groups(
    penalty: Any, u: Array, w: Array, held: Array, pull: Array, limits: Array
) -> tuple[Array, Any, Any]:
    """The factor, the groups' share of u itself, and the held weights' share once u is scaled."""
    groups, l1 = penalty.groups, penalty.strengths()[0]
    radii, excess = groups.radii, jnp.maximum(pull - l1, 0)
    sizes = jnp.sqrt(groups.sums(groups.unscaled(excess) ** 2))
    # The excess is convex in the factor and is zero up to `first`, so a chord bounds it.
    first = jnp.min(limits.reshape(len(u), -1), axis=1)
    first = jnp.minimum(jax.ops.segment_min(first, groups.member, len(radii)), 1)
    within = jnp.where(sizes > radii, radii / sizes, 1)
    factor = jnp.min(first + (1 - first) * within)
    if groups.scales is not None:  # Such a column is in no group's norm.
        factor = jnp.minimum(factor, jnp.min(jnp.where(groups.scales > 0, 1, limits)))

    active = groups.spread(groups.norms(w) > 0, w)
    share = jnp.where(active, groups.slopes(w), -jnp.sign(u) * excess * groups.spread(within, w))
    left = jnp.sqrt(jnp.maximum(1 - (factor * sizes / jnp.where(radii > 0, radii, 1)) ** 2, 0))
    return factor, share, groups.spread(left, w) * groups.slopes(jnp.where(held, w, 0))
