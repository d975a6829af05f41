"""A sweep in mini-batches, for an accelerator.

The rows of a batch step at once, by the steps of crowding.py, and their changes only add up. ū and
the penalty are applied to the working set's head after each batch, and to its rare columns after
each group of batches.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.plain import crowding, products, sweep_step
from sagapp_jax._primitives.plain.entries import peek, take
from sagapp_jax._primitives.plain.lag import CatchUp, Lag, within
from sagapp_jax._primitives.plain.parts import Part
from sagapp_jax._primitives.plain.sweep_step import Progress, ratio
from sagapp_jax._primitives.plain.working_set import WorkingSet
from sagapp_jax._primitives.records import SweepPlan, Swept
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import times
from sagapp_jax._tracing.pytree import Pytree

_ENTRIES_TO_FILL_A_DEVICE = 2**18
_FEWEST_BATCHES = 256  # Larger batches need more sweeps.
_FEWEST_GROUPS = 8


def device_batch_size(rows: Rows) -> int:
    n = rows.shape[0]
    return max(min(n // _FEWEST_BATCHES, _ENTRIES_TO_FILL_A_DEVICE * n // rows.size), min(n, 4))


class Sweeper(Pytree):
    """Takes sweeps by one plan, whose steps allow for crowding, in the working set's view."""

    plan: SweepPlan
    row_steps: Array  # See `crowding.Reach` for these two.
    common: Array | None
    visits: Array  # The rows of each batch that have any weight.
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
        count, merges, (n, d) = len(self.working.batches), self.merges, problem.shape
        # Catching up costs up to d, so it comes as often as the entries can pay for.
        groups = 1 if self.working.width is None else max(problem.rows.size // d, _FEWEST_GROUPS)
        each = -(-count // max(groups, merges))
        turns = merges * jnp.arange(-(-count // (each * merges)) * each, dtype=jnp.int32) + part
        order = jnp.where(turns < count, sampling.batch_rows(key, counter, count, turns), count)
        gamma, head = base.scale * self.plan.steps, Part(0, 0, self.working.head)
        worth = n / jnp.maximum(jnp.sum(self.visits), 1)
        catch_up = CatchUp(problem, base.w, gamma, worth, self.plan.relaxation)

        def step(carry: tuple[Progress, Lag], number: Array) -> tuple[Any, None]:
            """Its progress has just the head. Each write to the lag comes before all its reads."""
            now, lag = carry
            w = head.of(base.w) + now.shift
            lag = Lag(head.put(lag.w, w), head.put(lag.totals, jnp.zeros_like(w)))
            now, lag = self._step(problem, base, gamma, now, lag, number)
            return (catch_up.part(head, now, lag.totals, take(self.visits, number)), lag), None

        def group(carry: tuple[Progress, Array], numbers: Array) -> tuple[Any, None]:
            whole, w = carry
            with jax.named_scope("each_batch"):
                start = within(whole, head), Lag(w, jnp.zeros_like(w))
                now, lag = jax.lax.scan(step, start, numbers)[0]
            shift, u_bar = head.put(whole.shift, now.shift), head.put(whole.u_bar, now.u_bar)
            now, visits = now.replace(shift=shift, u_bar=u_bar), jnp.sum(take(self.visits, numbers))
            if (width := self.working.width) is None:
                return (now, lag.w), None
            return catch_up.columns(head.length, width, now, lag, visits), None

        return jax.lax.scan(group, (now, base.w + now.shift), order.reshape(-1, each))[0][0]

    def _step(
        self, problem: Problem, base: Swept, gamma: Array, now: Progress, lag: Lag, number: Array
    ) -> tuple[Progress, Lag]:
        """A `number` past the last batch changes nothing."""
        count, size = self.working.batches.shape
        rows = Part(first := jnp.minimum(number, count - 1) * size, first, size)
        if self.copy is None:
            X = self.working.batch(problem, peek(self.working.batches, number))
        else:
            X = _one_tile(*(peek(each, number) for each in self.copy))
        margins = X.times(lambda pick: pick(lag.w) - times(pick(gamma), pick(lag.totals)))
        margins += jnp.broadcast_to(base.intercept + now.intercept_shift, margins.shape)
        own, old = sweep_step.samples(problem, rows.of), rows.of(now.table)
        common = None if self.common is None else jnp.sqrt(base.scale) * rows.of(self.common)
        reach = crowding.Reach(base.scale * rows.of(self.row_steps), common)
        change = sweep_step.table_change(own, margins, old, reach.own)
        change = crowding.along_the_mean(own, old, change, reach)
        # XLA stores a quotient. Anything else it would work out anew for each entry, and so read
        # the table after writing it, from a copy.
        change = ratio(change, jnp.where((own.weights > 0) & (number < count), 1, jnp.inf))
        if problem.fit_intercept:
            total, visits = jnp.sum(change, axis=0), take(self.visits, number)
            now = sweep_step.with_intercept_moved(
                now, self.plan, base, problem.shape[0], total, visits
            )
        table = rows.put(now.table, old + change)
        return now.replace(table=table), Lag(lag.w, X.spread(lag.totals, change))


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
    visits = jnp.sum(problem.weights.reshape(working.batches.shape) > 0, 1, problem.dtype)
    row_steps, common = jax.tree.map(jnp.ravel, reach)
    return Sweeper(plan, row_steps, common, visits, working, copy)
