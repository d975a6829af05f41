"""Solves H·v = g on the support.

This is a least-squares problem with the rows' curvatures as weights, so the default method's rounds
solve it, in about as many as they took to find the support. Unlike conjugate gradients they do not
break down where collinear columns make H singular.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods.default import Tuning
from sagapp_jax._methods.guarded import GuardedRunner, guarded
from sagapp_jax._methods.method import Outlook, Point
from sagapp_jax._primitives import linear
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.records import Pass
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree
from sagapp_jax._solve.loop import Request

# The optimum itself is off by tol·F(0) / (F(0) − F*) of its size, in the same measure, and the
# estimate of the error here includes the table's noise.
_SLACK = 10


class _Search(Pytree):
    runner: GuardedRunner
    point: Point
    epochs: Array
    least: Array  # Of v·H·v / 2 − g·v.
    moved: Array  # By the last round, as half the square of H's norm.
    settled: Array


def solve(
    problem: Problem, request: Request, curvatures: Array, support: Array, g: Array, g_b: Array
) -> tuple[Array, Array]:
    """Returns v and its intercept, about as accurately as `solve` gave the optimum."""
    backend, dtype = request.backend, problem.dtype
    tiny, eps = jnp.finfo(dtype).tiny, jnp.finfo(dtype).eps
    mean = jnp.mean(curvatures)
    mean = jnp.where(mean > tiny, mean, 1)
    g, g_b = jnp.where(support, g, 0), problem.fit_intercept * g_b
    size = jnp.maximum(jnp.max(jnp.abs(g)), jnp.abs(g_b))
    g, g_b = g / jnp.maximum(size, tiny), g_b / jnp.maximum(size, tiny)
    zero, allowed = jnp.zeros((), dtype), jnp.maximum(_SLACK * request.tol, 100 * eps**2)
    penalty = problem.penalty.replace(l1=zero, l2=problem.penalty.l2 / mean, positive=False)
    system = linear.least_squares(problem, curvatures / mean).replace(penalty=penalty)
    profile = backend.column_profile(system)
    origin = Point(jnp.zeros_like(g), zero, system.labels, system.labels)
    sweeper, _ = Tuning(refresh=0).runner(system, origin, profile, backend)
    sweeper = sweeper.replace(steps=jnp.where(support, sweeper.steps, 0))
    runner, origin = guarded(system, sweeper, origin, profile)
    # The ridge that goes with it keeps the rounding of g from growing where H is singular.
    damping, never = zero + (0.1 if dtype == jnp.float32 else 1e-5), jnp.bool_(False)

    def energy(v: Array, table: Array) -> Array:
        loss = jnp.mean(table**2 / jnp.where(system.weights > 0, system.weights, 1)) / 2
        return loss + penalty.value(v)

    def round(search: _Search) -> _Search:
        # No slack ends these rounds early, so they are kept short.
        left = jnp.minimum(request.max_epochs - search.epochs, 2 + jnp.floor(search.epochs / 4))
        point = search.point
        at = point.w, point.intercept, point.table, point.refresh
        blank = Pass(point.table, jnp.zeros_like(g), zero, zero)  # What a pass at the origin finds.
        seen = when(search.epochs > 0, lambda _: backend.full_pass(system, *at), blank)
        seen = seen.replace(u_bar=seen.u_bar - g, table_mean=seen.table_mean - g_b)
        value = seen.loss + penalty.value(point.w) - jnp.sum(g * point.w) - g_b * point.intercept
        setback = value > search.least + 0.01 * jnp.abs(search.least)
        outlook = Outlook(seen, profile, value, zero + tiny, zero, setback, search.epochs, left)
        outlook = outlook.replace(
            unit=outlook.gap, best=point, rescue=never, confirm=never, tilt=-jnp.append(g, g_b)
        )
        runner = search.runner.replace(damping=damping)
        runner, end, taken = runner.round(system, point, outlook, request.key)
        moved = energy(end.w - point.w, end.table - point.table)
        # If the moves go on shrinking as they have, those still to come add up to this.
        rate = jnp.sqrt(jnp.clip(moved / search.moved, 0.01, 0.25))
        error = moved * (rate / (1 - rate)) ** 2
        settled = ~(error > allowed * energy(end.w, end.table))
        least = jnp.minimum(value, search.least)
        return _Search(runner, end, search.epochs + taken, least, moved, settled)

    end = jax.lax.while_loop(
        lambda search: ~search.settled & (search.epochs < request.max_epochs),
        round,
        _Search(runner, origin, zero, zero, zero + tiny, size == 0),
    ).point
    # A column with no curvature from its rows has only the penalty's.
    _, l2 = penalty.strengths()
    v = jnp.where((sweeper.steps == 0) & (l2 > 0), g / l2, end.w)
    return v * (size / mean), end.intercept * (size / mean)
