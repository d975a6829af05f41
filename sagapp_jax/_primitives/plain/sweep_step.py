"""The parts of an implicit step that one row and a batch of rows share."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import times, widened
from sagapp_jax._primitives.plain.entries import peek, take
from sagapp_jax._primitives.records import SweepPlan, Swept
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree


class Progress(Pytree):
    """Weights are kept as a shift from the window's start, so that float32 loses no small step."""

    shift: Array
    intercept_shift: Array
    table: Array
    u_bar: Array
    table_mean: Array


def weights_of(problem: Problem, i: Array) -> Array:
    return jnp.where(i < problem.shape[0], peek(problem.weights, i), 0)


def table_change(problem: Problem, i: Array, margin: Array, old: Array, row_steps: Array) -> Array:
    """How far the entries of rows i move from `old`. A row of no weight, or past n, stays."""
    weight = weights_of(problem, i)
    y, margin = peek(problem.labels, i), problem.with_offset(margin, i)
    new = times(weight, problem.loss.implicit(margin, y, ratio(old, weight), row_steps * weight))
    return jnp.where(widened(weight, old) > 0, new - old, 0)


def drifts(problem: Problem, plan: SweepPlan, gamma: Array, j: Array | None = None) -> Array:
    """Each of a column's visits stands for its share of the n steps in which ū and g would act."""
    counts = plan.counts if j is None else take(plan.counts, j)
    return gamma * float(problem.shape[0] * plan.peers.count) / jnp.maximum(counts, 1)


def shifted(
    problem: Problem,
    j: Array | None,
    start: Array,
    shift: Array,
    kick: Array,
    drift: Array,
    u_bar: Array,
) -> Array:
    """The shift after w ← soft(w − kick − drift·ū, drift·l1) / (1 + drift·l2), in columns j."""
    l1, l2 = problem.penalty.strengths(j)
    drift = widened(drift, start)
    shrink = 1 / (1 + drift * l2)
    step = shift - shrink * (kick + drift * (u_bar + l2 * (start + shift)))
    return problem.penalty.shift(start, step, shrink * drift * l1, j)


def with_rows_updated(
    now: Progress, plan: SweepPlan, base: Swept, i: Array, change: Array, visits: Array | int
) -> Progress:
    """Applies the changes of rows i to the table and the intercept."""
    total, n = jnp.sum(change, axis=tuple(range(i.ndim))), len(now.table)
    slope = total + visits * (float(n * plan.peers.count) * now.table_mean + total) / jnp.maximum(
        plan.rows, 1
    )
    return now.replace(
        intercept_shift=now.intercept_shift - base.scale * plan.intercept_step * slope,
        table=now.table.at[i].add(change, mode="drop", wrap_negative_indices=False),
        table_mean=now.table_mean + plan.relaxation * total / n,
    )


def ratio(top: Array, bottom: Array) -> Array:
    return top / widened(jnp.where(bottom > 0, bottom, 1), top)
