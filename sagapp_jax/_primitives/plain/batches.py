"""Algorithm 1 with batches of any size.

A step adds its rows' corrections to w and leaves the rest, w ← prox(w − γ·ū), as one more pending
lazy update. Sums need no care for a column that several rows share, and the prox is applied once.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.plain.entries import add, add_tiles, of_tiles, peek, put, take, tiled
from sagapp_jax._primitives.records import MOST_ROWS_READ, Batches, Draws, Iterate
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import times, widened

_Carry = tuple[Iterate, Array, Array]


def batch_steps(problem: Problem, at: Iterate, draws: Draws, batches: Batches) -> _Carry:
    """Takes a step on the batch that the key gives to each draw.

    Also returns `batches.changes` for reuse, and the rows read, up to `MOST_ROWS_READ`.
    """

    def step(t: Array, carry: _Carry) -> _Carry:
        at, changes, read = carry
        counter = sampling.advanced(draws.first, t)
        size = sampling.random_size(draws.key, counter, batches.sizes, batches.bounds)
        at, changes = _batch_step(
            problem, at, draws, batches.replace(changes=changes), counter, size
        )
        return at, changes, jnp.minimum(read + size, MOST_ROWS_READ)

    return jax.lax.fori_loop(jnp.int32(0), draws.count, step, (at, batches.changes, jnp.int32(0)))


def _batch_step(
    problem: Problem, at: Iterate, draws: Draws, batches: Batches, counter: Array, size: Array
) -> tuple[Iterate, Array]:
    n, gamma, width = problem.shape[0], draws.step_size, batches.width
    penalty, share = problem.penalty, draws.remember / n

    def part(number: Array) -> tuple[Array, Array]:
        places = number * width + jnp.arange(width, dtype=jnp.int32)
        return places, jnp.where(
            places < size, sampling.batch_rows(draws.key, counter, n, places), n
        )

    def catch_up_and_dot(
        carry: tuple[Array, ...], place: Array, j: Array, x: Array
    ) -> tuple[Array, ...]:
        w, stamps, margins = carry
        if batches.lazy:
            missed = at.clock - peek(stamps, j)
            w = put(w, j, penalty.lazy_prox(peek(w, j), gamma, peek(at.u_bar, j), missed, j))
            # Reading w here orders this write after the read of the stamps, which spares a copy.
            stamps = put(
                stamps,
                j,
                jnp.where(jnp.isnan(peek(w, j)).reshape(*j.shape, -1)[..., 0], 0, at.clock),
            )
        return w, stamps, add_tiles(margins, place, times(x, peek(w, j)))

    def differentiate(number: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        w, stamps, changes = carry
        places, i = part(number)
        start: tuple[Array, ...] = w, stamps, jnp.full((width, *problem.margin_shape), at.intercept)
        w, stamps, margins = tiled(problem.rows, i)(catch_up_and_dot, start)
        weights, margins = problem.weights.at[i].get(mode="clip"), problem.with_offset(margins, i)
        fresh = times(weights, problem.loss.derivative(margins, take(problem.labels, i)))
        change = jnp.where(widened(i, fresh) < n, fresh - take(at.table, i), 0)
        return w, stamps, put(changes, places, change)

    def correct(number: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        w, u_bar, table, total = carry
        places, i = part(number)
        change = take(changes, places)

        def scatter(
            carry: tuple[Array, Array], place: Array, j: Array, x: Array
        ) -> tuple[Array, Array]:
            w, u_bar = carry
            term = times(x, of_tiles(change, place))
            # The pending update will use the new ū, where G has the old one.
            kick = gamma * (1 / size.astype(x.dtype) - share)
            return add(w, j, -kick * term), add(u_bar, j, share * term)

        w, u_bar = tiled(problem.rows, i)(scatter, (w, u_bar))
        return w, u_bar, add(table, i, draws.remember * change), total + jnp.sum(change, axis=0)

    zero, parts = jnp.int32(0), (size + width - 1) // width
    start = at.w, at.stamps, batches.changes
    w, stamps, changes = jax.lax.fori_loop(zero, parts, differentiate, start)
    w, u_bar, table, total = jax.lax.fori_loop(
        zero, parts, correct, (w, at.u_bar, at.table, problem.zeros())
    )
    if not batches.lazy:
        w = penalty.prox(w - gamma * u_bar, gamma)
    slope = total / size.astype(total.dtype) + at.table_mean
    intercept = at.intercept - gamma * problem.fit_intercept * slope
    table_mean, clock = at.table_mean + share * total, at.clock + int(batches.lazy)
    return Iterate(w, intercept, table, u_bar, table_mean, stamps, clock), changes
