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
    """Weights are kept as a shift from where the sweep began, so float32 loses no small step."""

    shift: Array
    intercept_shift: Array
    table: Array
    u_bar: Array
    table_mean: Array
    table_movement: Array


def sweeps(
    problem: Problem, w: Array, intercept: Array, seen: Pass, plan: SweepPlan, key: Array
) -> Swept:
    """Visits each row once a sweep, and after each sweep rescales the steps."""
    n = problem.shape[0]
    # How far a row's own step moves its margin, for each unit of change in its table entry.
    reach = sum_by_row(problem.rows, lambda j, x: take(plan.steps, j) * x * x) + plan.intercept_step
    zero = jnp.zeros_like(intercept)

    def sweep(carry: tuple[Swept, Array, Array]) -> tuple[Swept, Array, Array]:
        at, u_bar, table_mean = carry
        counter = jnp.stack([0, plan.first_sweep + at.sweeps]).astype(jnp.uint32)
        span, permute = sampling.shuffle(key, counter, n)

        def visit(position: Array, now: _Progress) -> _Progress:
            i = permute(position)
            return when(i < n, lambda now: _step(problem, plan, at, reach, i, now), now)

        start = _Progress(jnp.zeros_like(w), zero, at.table, u_bar, table_mean, zero)
        end = jax.lax.fori_loop(jnp.int32(0), jnp.int32(span), visit, start)
        primal = jnp.sum(_ratio(end.shift**2, plan.steps))
        primal = (primal + _ratio(end.intercept_shift**2, plan.intercept_step)) / at.scale
        dual = end.table_movement
        imbalance = jnp.clip(plan.balance * primal / dual, 1e-2, 1e2)
        at = at.replace(
            w=at.w + end.shift,
            intercept=at.intercept + end.intercept_shift,
            table=end.table,
            scale=at.scale * jnp.where((primal > 0) & (dual > 0), imbalance**plan.gain, 1),
            residual=(primal + dual) / n,
            sweeps=at.sweeps + 1,
        )
        return at, end.u_bar, end.table_mean

    def goes_on(carry: tuple[Swept, Array, Array]) -> Array:
        return (carry[0].sweeps < plan.max_sweeps) & (carry[0].residual > plan.target)

    start = Swept(w, intercept, seen.table, plan.scale, reach, zero + jnp.inf, jnp.int32(0))
    end = jax.lax.while_loop(goes_on, sweep, (start, seen.u_bar, seen.table_mean))[0]
    curvature = problem.weights * problem.loss.curvature_at(_ratio(end.table, problem.weights))
    return end.replace(stiffness=end.scale * reach * curvature)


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

    def update(carry: tuple[Array, Array], j: Array, x: Array) -> tuple[Array, Array]:
        shift, u_bar = carry
        u_bar = add(u_bar, j, change * x / n)
        gamma, start, moved = base.scale * take(plan.steps, j), take(base.w, j), take(shift, j)
        # Column j is visited counts[j] times a sweep, and each visit stands for its share of the n
        # steps in which ū and the penalty would act.
        drift = gamma * n / jnp.maximum(take(plan.counts, j), 1)
        shrink = 1 / (1 + drift * l2)
        smooth = take(u_bar, j) + l2 * (start + moved)
        moved -= shrink * gamma * change * x
        low, high = moved - shrink * drift * (smooth + l1), moved - shrink * drift * (smooth - l1)
        return put(shift, j, jnp.clip(-start, low, high)), u_bar

    shift, u_bar = fold_row(problem.rows, i, update, (now.shift, now.u_bar))
    table_mean = now.table_mean + change / n
    intercept_shift = now.intercept_shift - base.scale * plan.intercept_step * (change + table_mean)
    movement = now.table_movement + q * change**2
    return _Progress(shift, intercept_shift, add(now.table, i, change), u_bar, table_mean, movement)


def _ratio(top: Array, bottom: Array) -> Array:
    return top / jnp.where(bottom > 0, bottom, 1)
