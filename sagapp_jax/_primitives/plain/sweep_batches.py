"""A sweep in mini-batches, for an accelerator.

The rows of a batch step at once. Where c of them push one column together, its step is divided by
√c, and each row allows for moving its margin √c times as far as it would alone. Their changes
only add up. ū and the penalty are applied to all columns at once, after each group of batches.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import times
from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.plain import dense, sweep_step
from sagapp_jax._primitives.plain.entries import add, peek, put, sum_by_row, tiled
from sagapp_jax._primitives.plain.sweep_step import Progress, ratio
from sagapp_jax._primitives.records import SweepPlan, Swept
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree, static

_ENTRIES_TO_FILL_A_DEVICE = 2**18
_FEWEST_BATCHES = 256  # Larger batches need more sweeps.
_FEWEST_GROUPS = 8
_POWER_ITERATIONS = 6


def device_batch_size(rows: Rows) -> int:
    n = rows.shape[0]
    return max(min(n // _FEWEST_BATCHES, _ENTRIES_TO_FILL_A_DEVICE * n // rows.size), min(n, 4))


class Sweeper(Pytree):
    """Takes sweeps by one plan, whose steps allow for crowding."""

    plan: SweepPlan
    row_steps: (
        Array  # How far a batch can move a row's margin, for each unit of change in the table.
    )
    size: int = static()

    def sweep(
        self, problem: Problem, base: Swept, now: Progress, key: Array, counter: Array
    ) -> Progress:
        n = problem.shape[0]
        span, permute = sampling.shuffle(key, counter, n)
        order = permute(jnp.arange(span))
        used = (order < n) & (problem.weights.at[order].get(mode="clip") > 0)
        # Catching up costs d, so it comes as often as the entries can pay for.
        count = -(-n // self.size)
        each = -(-count // max(problem.rows.size // problem.shape[1], _FEWEST_GROUPS))
        room = -(-count // each) * each * self.size
        ranks = jnp.cumsum(used, dtype=jnp.int32) - 1
        # Rows of no weight leave batches empty, and each group gets its share of those.
        filled = ranks[-1] // (room // each) + 1
        number, place = jnp.divmod(ranks, self.size)
        places = (number // filled * each + number % filled) * self.size + place
        places = jnp.where(used, places, room)
        batches = put(jnp.full(room, n, jnp.int32), places, order)
        batches = batches.reshape(-1, each, self.size)
        gamma = base.scale * self.plan.steps
        spread = n / jnp.sum(used, dtype=gamma.dtype)  # Each visit stands for so many rows.

        def group(now: Progress, batches: Array) -> tuple[Progress, None]:
            w = base.w + now.shift
            step = functools.partial(self._step, problem, base, w, gamma)
            with jax.named_scope("each_batch"):
                now, totals = jax.lax.scan(step, (now, jnp.zeros_like(w)), batches)[0]
            drift = gamma * jnp.sum(batches < n, dtype=w.dtype) * spread
            moves = times(gamma, totals), drift, now.u_bar + totals / n
            shift = sweep_step.shifted(problem, None, base.w, now.shift, *moves)
            return now.replace(
                shift=shift, u_bar=now.u_bar + self.plan.relaxation * totals / n
            ), None

        return jax.lax.scan(group, now, batches)[0]

    def _step(
        self,
        problem: Problem,
        base: Swept,
        w: Array,
        gamma: Array,
        carry: tuple[Progress, Array],
        i: Array,
    ) -> tuple[tuple[Progress, Array], None]:
        """`totals` is Xᵀ times the table's changes since w caught up. It stands at w − γ·totals."""
        (now, totals), matrix = carry, problem.rows.matrix

        def dot(products: Array, place: Array, j: Array, x: Array) -> Array:
            current = peek(w, j) - times(peek(gamma, j), peek(totals, j))
            return add(products, place, times(x, current))

        def scatter(totals: Array, place: Array, j: Array, x: Array) -> Array:
            return add(totals, j, times(x, peek(change, place)))

        if matrix is None:
            fold = tiled(problem.rows, i)
            products = fold(dot, problem.zeros(i.size))
        else:
            products = dense.dot(X := peek(matrix, i), w - times(gamma, totals))
        margins = products + jnp.broadcast_to(base.intercept + now.intercept_shift, products.shape)
        row_steps = base.scale * peek(self.row_steps, i)
        change = sweep_step.table_change(problem, i, margins, peek(now.table, i), row_steps)
        visits = jnp.sum(i < problem.shape[0], dtype=change.dtype)
        now = sweep_step.with_rows_updated(now, self.plan, base, i, change, visits)
        return (
            now,
            fold(scatter, totals) if matrix is None else totals + dense.dot(change.T, X).T,
        ), None


def sweeper(problem: Problem, plan: SweepPlan, size: int) -> Sweeper:
    rows, others = problem.rows, jnp.maximum(plan.rows - 1, 1)
    if rows.matrix is None:
        root = jnp.sqrt(1 + (size - 1) * jnp.maximum(plan.counts - 1, 0) / others)
        intercept_root, long = size**0.5, plan.steps * root
        row_steps = sum_by_row(rows, lambda j, x: peek(long, j) * x * x)
    else:
        own = dense.dot(rows.matrix**2, plan.steps)
        root = intercept_root = jnp.sqrt(1 + (size - 1) * _alignment(rows.matrix, plan, own))
        row_steps = root * own
    row_steps += plan.intercept_step * intercept_root
    plan = plan.replace(
        steps=plan.steps / root, intercept_step=plan.intercept_step / intercept_root
    )
    return Sweeper(plan, row_steps, size)


def _alignment(X: Array, plan: SweepPlan, own: Array) -> Array:
    """Dense rows share every column, but push together only as far as they point the same way.

    This is the top eigenvalue of their matrix of cosines, over n, by power iteration.
    """
    lengths = jnp.sqrt(own + plan.intercept_step)

    def iterate(_: Array, v: Array) -> Array:
        v = ratio(ratio(v, jnp.linalg.norm(v)), lengths)
        image = dense.dot(X, plan.steps * dense.dot(v, X)) + plan.intercept_step * jnp.sum(v)
        return ratio(image, lengths)

    counters = jnp.indices((1, len(X)), jnp.uint32)[:, 0]
    start = sampling.random_fraction(jnp.zeros(2, jnp.uint32), counters).astype(X.dtype) - 0.4
    return jnp.linalg.norm(jax.lax.fori_loop(0, _POWER_ITERATIONS, iterate, start)) / len(X)
