"""A sweep on a mesh, by the rule of _cpp/kernels/engine/replicas.h.

Each device steps through a stretch of its rows with its own weights, and then they merge.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.plain.parts import Part, fold_parts
from sagapp_jax._primitives.plain.sweep_step import Progress
from sagapp_jax._primitives.records import SweepPlan, Swept
from sagapp_jax._tracing.axes import widened

_FEW_VISITS = 4


class _Merged(NamedTuple):
    """Each column as it was last merged."""

    shift: Array
    u_bar: Array
    trail: Array  # The shift before it was carried on.


def sweep(
    stretch: Callable[[Progress, Array], Progress],
    merges: int,
    plan: SweepPlan,
    base: Swept,
    start: Progress,
) -> Progress:
    """`stretch(progress, k)` takes part k of this device's rows."""
    if plan.peers.count == 1:
        return stretch(start, jnp.int32(0))

    def advance(k: Array, carry: tuple[Progress, Any, Any]) -> tuple[Progress, Any, Any]:
        own, columns, bias = stretch(carry[0], k), *carry[1:]
        own_columns, own_bias = (own.shift, own.u_bar), (own.intercept_shift, own.table_mean)
        tally = _tally(base.w, columns, own_columns)

        def pool(part: Part, sums: Array) -> Array:
            return part.put(sums, plan.peers.sum(part.of(tally)))

        wanted = (plan.steps > 0) & ((k + 1) * _how_often(plan.counts, merges) % merges == 0)
        end = jnp.max(jnp.where(wanted, jnp.arange(1, len(wanted) + 1, dtype=jnp.int32), 0))
        sums = fold_parts(pool, jnp.zeros_like(tally), len(tally), 0, end)
        (shift, u_bar), columns = settle(k, plan.counts, base.w, columns, own_columns, sums)
        sums = plan.peers.sum(_tally(base.intercept, bias, own_bias))
        (lift, mean), bias = settle(k, plan.rows, base.intercept, bias, own_bias, sums)
        return Progress(shift, lift, own.table, u_bar, mean), columns, bias

    def settle(k: Array, counts: Array, origin: Array, last: _Merged, own: Any, sums: Any) -> Any:
        """What the device goes on with, and what all now share."""
        counts = widened(jnp.maximum(counts, 1), origin)
        often = _how_often(counts, merges)
        few, visits = _FEW_VISITS * plan.peers.count, counts / often
        moved, changed, visitors, crossed = jnp.unstack(sums, axis=-1)
        share = (few + visits) / (few + visits * jnp.maximum(visitors, 1))
        shift = last.shift + share * moved
        shift = jnp.where((crossed == 0) & _crosses(origin, last.shift, shift), -origin, shift)
        ahead = shift + (k + 1 < merges) * (1 - share) * (shift - last.trail)
        ahead = jnp.where(jnp.sign(origin + shift) == jnp.sign(origin + ahead), ahead, -origin)
        new = _Merged(ahead, last.u_bar + changed / plan.peers.count, shift)
        due = (k + 1) * often % merges == 0
        return jax.tree.map(lambda *x: jnp.where(due, *x), (new[:2], new), (own, last))

    columns = _Merged(start.shift, start.u_bar, start.shift)
    first = start, columns, _Merged(start.intercept_shift, start.table_mean, start.intercept_shift)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(merges), advance, first)[0]


def _how_often(counts: Array, merges: int) -> Array:
    """A column is merged in a sweep."""
    return 1 << jnp.frexp(jnp.clip(counts / _FEW_VISITS, 1, merges))[1] - 1


def _tally(origin: Array, last: _Merged, own: tuple[Array, Array]) -> Array:
    moved, changed = own[0] - last.shift, own[1] - last.u_bar
    flags = (moved != 0) | (changed != 0), _crosses(origin, last.shift, own[0])
    return jnp.stack([moved, changed, *flags], axis=-1, dtype=moved.dtype)


def _crosses(origin: Array, before: Array, after: Array) -> Array:
    return jnp.where(origin + before > 0, origin + after < 0, origin + after > 0)
