"""A sweep in mini-batches, for an accelerator.

The rows of a batch step at once, by the steps of crowding.py, and their changes only add up. ū and
the penalty are applied to the whole working set, after each group of batches.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import times
from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.plain import crowding, products, sweep_step
from sagapp_jax._primitives.plain.entries import peek
from sagapp_jax._primitives.plain.sweep_step import Progress
from sagapp_jax._primitives.plain.working_set import WorkingSet
from sagapp_jax._primitives.records import SweepPlan, Swept
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree

_ENTRIES_TO_FILL_A_DEVICE = 2**18
_FEWEST_BATCHES = 256  # Larger batches need more sweeps.
_FEWEST_GROUPS = 8
_MOST_PARTS = 16  # The columns catch up in parts, as far as the working set goes.


def device_batch_size(rows: Rows) -> int:
    n = rows.shape[0]
    return max(min(n // _FEWEST_BATCHES, _ENTRIES_TO_FILL_A_DEVICE * n // rows.size), min(n, 4))


class _Lag(Pytree):
    """The weights stand at w − γ·totals."""

    w: Array  # Where they last caught up.
    totals: Array  # Xᵀ times the table's changes since then.


class Sweeper(Pytree):
    """Takes sweeps by one plan, whose steps allow for crowding, in the working set's view."""

    plan: SweepPlan
    row_steps: Array  # See `crowding.Reach` for these two.
    common: Array | None
    working: WorkingSet
    copy: tuple[Array, Array] | None  # The columns and values of each batch, if they are one tile.

    @property
    def merges(self) -> int:
        count = len(self.working.batches)
        return min(self.plan.peers.merges(len(self.row_steps)), 1 << count.bit_length() - 1)

    def stretch(
        self, problem: Problem, base: Swept, key: Array, counter: Array, now: Progress, part: Array
    ) -> Progress:
        """Takes this part of a sweep, of which there is one for each merge."""
        count, merges = len(self.working.batches), self.merges
        # Catching up costs up to d, so it comes as often as the entries can pay for.
        each = -(-count // max(problem.rows.size // problem.shape[1], _FEWEST_GROUPS, merges))
        turns = merges * jnp.arange(-(-count // (each * merges)) * each, dtype=jnp.int32) + part
        order = jnp.where(turns < count, sampling.batch_rows(key, counter, count, turns), count)
        gamma = base.scale * self.plan.steps
        used = jnp.mean(problem.weights > 0, dtype=gamma.dtype)

        def step(carry: tuple[Progress, _Lag], number: Array) -> tuple[Any, Array]:
            now, lag, visits = self._step(problem, base, gamma, *carry, number)
            return (now, lag), visits

        def group(carry: tuple[Progress, _Lag], numbers: Array) -> tuple[Any, None]:
            with jax.named_scope("each_batch"):
                carry, visits = jax.lax.scan(step, carry, numbers)
            # Each visit stands for so many of the n steps in which ū and the penalty would act.
            steps = jnp.sum(visits) / used
            return self._caught_up(problem, base, gamma, steps, *carry), None

        lag = _Lag(base.w + now.shift, jnp.zeros_like(base.w))
        return jax.lax.scan(group, (now, lag), order.reshape(-1, each))[0][0]

    def _step(
        self, problem: Problem, base: Swept, gamma: Array, now: Progress, lag: _Lag, number: Array
    ) -> tuple[Progress, _Lag, Array]:
        size = self.working.batches.shape[1]
        i = number * size + jnp.arange(size, dtype=jnp.int32)
        if self.copy is None:
            X = self.working.batch(problem, peek(self.working.batches, number))
        else:
            X = _one_tile(*(peek(each, number) for each in self.copy))
        margins = X.times(lambda pick: pick(lag.w) - times(pick(gamma), pick(lag.totals)))
        margins += jnp.broadcast_to(base.intercept + now.intercept_shift, margins.shape)
        old, row_steps = peek(now.table, i), base.scale * peek(self.row_steps, i)
        common = None if self.common is None else jnp.sqrt(base.scale) * peek(self.common, i)
        change = sweep_step.table_change(problem, i, margins, old, row_steps)
        change = crowding.along_the_mean(problem, i, old, change, crowding.Reach(row_steps, common))
        visits = jnp.sum(sweep_step.weights_of(problem, i) > 0, dtype=change.dtype)
        now = sweep_step.with_rows_updated(now, self.plan, base, i, change, visits)
        return now, lag.replace(totals=X.spread(lag.totals, change)), visits

    def _caught_up(
        self, problem: Problem, base: Swept, gamma: Array, steps: Array, now: Progress, lag: _Lag
    ) -> tuple[Progress, _Lag]:
        (n, d), width = problem.shape, self.working.width
        length = d if width is None else -(-d // _MOST_PARTS)

        def catch_up(number: Any, wholes: tuple[Array, ...]) -> tuple[Array, ...]:
            start = jnp.minimum(number * length, d - length)  # The last part overlaps.
            j = start + jnp.arange(length, dtype=jnp.int32)
            first, own, shift, u_bar, totals = jax.lax.optimization_barrier(
                [
                    jax.lax.dynamic_slice_in_dim(a, start, length)
                    for a in (base.w, gamma, *wholes[:3])
                ]
            )
            own = jnp.where(j >= number * length, own, 0)
            moves = times(own, totals), own * steps, u_bar + totals / n
            shift = sweep_step.shifted(problem, j, first, shift, *moves)
            parts = shift, u_bar + self.plan.relaxation * totals / n, 0 * totals, first + shift
            return tuple(
                jax.lax.dynamic_update_slice_in_dim(whole, part, start, 0)
                for whole, part in zip(wholes, parts, strict=True)
            )

        wholes: tuple[Array, ...] = now.shift, now.u_bar, lag.totals, lag.w
        parts = jnp.int32(1) if width is None else (width + length - 1) // length
        wholes = (
            catch_up(0, wholes)
            if width is None
            else jax.lax.fori_loop(0 * parts, parts, catch_up, wholes)
        )
        shift, u_bar, totals, w = wholes
        return now.replace(shift=shift, u_bar=u_bar), _Lag(w, totals)


def _one_tile(j: Array, x: Array) -> products.SparseBatch:
    return products.SparseBatch(lambda visit, value: visit(value, None, j, x), x.shape[1], x.dtype)


def sweeper(problem: Problem, plan: SweepPlan, working: WorkingSet) -> Sweeper:
    """The problem and the plan are in the view of the `working` set."""
    plan, measure = crowding.allowed_for(problem, plan, working)

    def measured(i: Array) -> tuple[crowding.Reach, Any]:
        X, copy = working.batch(problem, i), None
        if isinstance(X, products.SparseBatch) and problem.rows.longest is not None:
            X = _one_tile(*(copy := X.fold(lambda _, __, j, x: (j, x), None)))
        return measure(X), copy

    reach, copy = jax.lax.map(measured, working.batches)
    row_steps, common = jax.tree.map(lambda each: each.ravel()[: problem.shape[0]], reach)
    return Sweeper(plan, row_steps, common, working, copy)
