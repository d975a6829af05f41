"""The parts of an implicit step that one row and a batch of rows share."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.plain.entries import take
from sagapp_jax._primitives.records import SweepPlan, Swept
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import times, widened
from sagapp_jax._tracing.pytree import Pytree


class Progress(Pytree):
    """Weights are kept as a shift from the window's start, so that float32 loses no small step."""

    shift: Array
    intercept_shift: Array
    table: Array
    u_bar: Array
    table_mean: Array


def samples(problem: Problem, pick: Callable[[Array], Array]) -> Problem:
    """With the `pick` of its labels, weights and offsets. The matrix is left as it is."""
    whole = {name: getattr(problem, name) for name in ("labels", "weights", "offset")}
    return problem.replace(**jax.tree.map(pick, whole))


def table_change(own: Problem, margin: Array, old: Array, row_steps: Array) -> Array:
    """How far the entries of some `samples` move from `old`. A row of no weight stays."""
    weight, margin = own.weights, own.with_offset(margin)
    new = own.loss.implicit(margin, own.labels, ratio(old, weight), row_steps * weight)
    return jnp.where(widened(weight, old) > 0, times(weight, new) - old, 0)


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


def with_intercept_moved(
    now: Progress, plan: SweepPlan, base: Swept, n: int, total: Array, visits: Array | int
) -> Progress:
    """After so many of n rows have changed their entries by this `total`."""
    pull = float(n * plan.peers.count) * now.table_mean + total
    slope = total + visits * pull / jnp.maximum(plan.rows, 1)
    return now.replace(
        intercept_shift=now.intercept_shift - base.scale * plan.intercept_step * slope,
        table_mean=now.table_mean + plan.relaxation * total / n,
    )


def ratio(top: Array, bottom: Array) -> Array:
    return top / widened(jnp.where(bottom > 0, bottom, 1), top)
