"""A sweep that takes one row at a time, as the native kernel does.

The loops are shaped for the reasons given in steps.py.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.plain import sweep_step
from sagapp_jax._primitives.plain.entries import add, peek, put, take
from sagapp_jax._primitives.plain.products import by_row, fold_row
from sagapp_jax._primitives.plain.sweep_step import Progress
from sagapp_jax._primitives.records import SweepPlan, Swept
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import outer, times
from sagapp_jax._tracing.pytree import Pytree


class Sweeper(Pytree):
    """Takes sweeps by one plan."""

    plan: SweepPlan
    row_steps: (
        Array  # How far a row's own step moves its margin, for each unit of change in its entry.
    )

    @property
    def merges(self) -> int:
        return self.plan.peers.merges(len(self.row_steps))

    def stretch(
        self, problem: Problem, base: Swept, key: Array, counter: Array, now: Progress, part: Array
    ) -> Progress:
        """Takes this part of a sweep, of which there is one for each merge."""
        n = problem.shape[0]
        # Padding, which comes after the last row with any weight, does not change the order.
        extent = jnp.max(jnp.where(problem.weights > 0, jnp.arange(1, n + 1, dtype=jnp.int32), 1))
        span, permute = sampling.shuffle(key, counter, extent)

        def visit(position: Array, now: Progress) -> Progress:
            i = permute(position)
            counts = (i < n) & (problem.weights.at[i].get(mode="clip") > 0)
            return when(counts, lambda now: self._step(problem, base, i, now), now)

        whole, rest = divmod(jnp.int32(span), self.merges)
        begin, end = (whole * k + rest * k // self.merges for k in (part, part + 1))
        with jax.named_scope("each_row"):
            return jax.lax.fori_loop(begin, end, visit, now)

    def _step(self, problem: Problem, base: Swept, i: Array, now: Progress) -> Progress:
        n, plan = problem.shape[0], self.plan

        def dot(margin: Array, j: Array, x: Array) -> Array:
            return margin + jnp.sum(times(x, take(base.w, j) + take(now.shift, j)), axis=0)

        margin = fold_row(problem.rows, i, dot, base.intercept + now.intercept_shift)
        row_steps = base.scale * self.row_steps[i]
        own = sweep_step.samples(problem, lambda each: peek(each, i))
        change = sweep_step.table_change(own, margin, now.table[i], row_steps)

        def update(carry: tuple[Array, Array], j: Array, x: Array) -> tuple[Array, Array]:
            shift, u_bar = carry
            u_bar = add(u_bar, j, outer(x, plan.relaxation * change / n))
            whole = take(u_bar, j) + outer(x, (1 / plan.peers.count - plan.relaxation) * change / n)
            gamma = base.scale * take(plan.steps, j)
            kick = outer(gamma * x, change) if change.ndim else gamma * change * x
            moves = kick, sweep_step.drifts(problem, plan, gamma, j), whole
            new = sweep_step.shifted(problem, j, take(base.w, j), take(shift, j), *moves)
            return put(shift, j, new), u_bar

        shift, u_bar = fold_row(problem.rows, i, update, (now.shift, now.u_bar))
        now = now.replace(shift=shift, u_bar=u_bar, table=add(now.table, i, change))
        return sweep_step.with_intercept_moved(now, plan, base, n, change, 1)


def sweeper(problem: Problem, plan: SweepPlan) -> Sweeper:
    row_steps = by_row(problem.rows, plan.steps, jnp.square)
    return Sweeper(plan, row_steps + plan.intercept_step)
