"""The default method's sweeps: implicit SAGA steps, in shuffled order, with a step for each column.

docs/algorithm.md derives the update. The loops are shaped for the reasons given in steps.py.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.plain.entries import add, fold_row, put, sum_by_row, take
from sagapp_jax._primitives.records import Pass, SweepPlan, Swept
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree


class _Progress(Pytree):
    """Weights are kept as a shift from the window's start, so that float32 loses no small step."""

    shift: Array
    intercept_shift: Array
    table: Array
    u_bar: Array
    table_mean: Array
    slack: Array
    sweeps: Array


def sweeps(
    problem: Problem, w: Array, intercept: Array, seen: Pass, plan: SweepPlan, key: Array
) -> Swept:
    """Visits each row once in a sweep, and rescales the steps after each window of sweeps."""
    n, weights = problem.shape[0], problem.weights
    # How far a row's own step moves its margin, for each unit of change in its table entry.
    reach = sum_by_row(problem.rows, lambda j, x: take(plan.steps, j) * x * x) + plan.intercept_step

    def unfinished(at: Swept | _Progress) -> Array:
        return (at.sweeps < plan.max_sweeps) & (
            (at.sweeps < plan.window) | (at.slack > plan.target)
        )

    def sweep(base: Swept, now: _Progress) -> _Progress:
        counter = jnp.stack([0, plan.first_sweep + now.sweeps]).astype(jnp.uint32)
        span, permute = sampling.shuffle(key, counter, n)

        def visit(position: Array, now: _Progress) -> _Progress:
            i = permute(position)
            counts = (i < n) & (weights.at[i].get(mode="clip") > 0)
            return when(counts, lambda now: _step(problem, plan, base, reach, i, now), now)

        before = now
        with jax.named_scope("each_row"):
            now = jax.lax.fori_loop(jnp.int32(0), jnp.int32(span), visit, now)
        u_bar = before.u_bar + (now.u_bar - before.u_bar) / plan.immediacy
        table_mean = before.table_mean + (now.table_mean - before.table_mean) / plan.immediacy
        slack = problem.penalty.slack(base.w + now.shift, jnp.where(plan.steps > 0, u_bar, 0))
        return now.replace(u_bar=u_bar, table_mean=table_mean, slack=slack, sweeps=now.sweeps + 1)

    def window(carry: tuple[Swept, Array, Array]) -> tuple[Swept, Array, Array]:
        base, u_bar, table_mean = carry
        shifts = jnp.zeros_like(w), jnp.zeros_like(intercept)
        end = jax.lax.while_loop(
            lambda now: unfinished(now) & (now.sweeps < base.sweeps + plan.window),
            lambda now: sweep(base, now),
            _Progress(*shifts, base.table, u_bar, table_mean, base.slack, base.sweeps),
        )
        primal = jnp.sum(_ratio(end.shift**2, plan.steps))
        primal = (primal + _ratio(end.intercept_shift**2, plan.intercept_step)) / base.scale
        dual = base.scale * jnp.sum(reach * (end.table - base.table) ** 2)
        imbalance = jnp.clip(plan.balance * primal / dual, 1e-2, 1e2)
        telling = (end.sweeps > base.sweeps + 1) & (primal > 0) & (dual > 0)
        curvature = weights * problem.loss.curvature_at(_ratio(end.table, weights))
        swept = Swept(
            w=base.w + end.shift,
            intercept=base.intercept + end.intercept_shift,
            table=end.table,
            scale=base.scale * jnp.where(telling, imbalance**plan.gain, 1),
            stiffness=base.scale * reach * curvature,
            slack=end.slack,
            sweeps=end.sweeps,
        )
        return swept, end.u_bar, end.table_mean

    unknown = jnp.full_like(intercept, jnp.inf)
    start = Swept(
        w, intercept, seen.table, plan.scale, jnp.zeros_like(reach), unknown, jnp.int32(0)
    )
    carry = start, seen.u_bar, seen.table_mean
    return jax.lax.while_loop(lambda carry: unfinished(carry[0]), window, carry)[0]


def _step(
    problem: Problem, plan: SweepPlan, base: Swept, reach: Array, i: Array, now: _Progress
) -> _Progress:
    n, l1, l2 = problem.shape[0], problem.penalty.l1, problem.penalty.l2

    def dot(margin: Array, j: Array, x: Array) -> Array:
        return margin + jnp.sum(x * (take(base.w, j) + take(now.shift, j)))

    margin = fold_row(problem.rows, i, dot, base.intercept + now.intercept_shift)
    weight, q = problem.weights.at[i].get(mode="clip"), base.scale * reach[i]
    old = now.table[i]
    new = weight * problem.loss.implicit(margin, problem.labels[i], _ratio(old, weight), q * weight)
    change = new - old
    at_once, held_back = plan.immediacy * change / n, (1 - plan.immediacy) * change / n

    def update(carry: tuple[Array, Array], j: Array, x: Array) -> tuple[Array, Array]:
        shift, u_bar = carry
        u_bar = add(u_bar, j, at_once * x)
        gamma, start, moved = base.scale * take(plan.steps, j), take(base.w, j), take(shift, j)
        # Column j is visited counts[j] times a sweep, and each visit stands for its share of the n
        # steps in which ū and the penalty would act.
        drift = gamma * n / jnp.maximum(take(plan.counts, j), 1)
        shrink = 1 / (1 + drift * l2)
        smooth = take(u_bar, j) + held_back * x + l2 * (start + moved)
        moved -= shrink * gamma * change * x
        low, high = moved - shrink * drift * (smooth + l1), moved - shrink * drift * (smooth - l1)
        return put(shift, j, jnp.clip(-start, low, high)), u_bar

    shift, u_bar = fold_row(problem.rows, i, update, (now.shift, now.u_bar))
    table_mean = now.table_mean + at_once
    slope = change + table_mean + held_back
    intercept_shift = now.intercept_shift - base.scale * plan.intercept_step * slope
    table = add(now.table, i, change)
    return _Progress(shift, intercept_shift, table, u_bar, table_mean, now.slack, now.sweeps)


def _ratio(top: Array, bottom: Array) -> Array:
    return top / jnp.where(bottom > 0, bottom, 1)
