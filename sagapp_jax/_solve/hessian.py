"""Solves H·v = g on the support.

This is a least-squares problem with the rows' curvatures as weights, so the default method's rounds
solve it, in about as many as they took to find the support. Unlike conjugate gradients they do not
break down where collinear columns make H singular.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods.method import CheckResult, Point
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._primitives import linear
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.plain.sweep_step import ratio
from sagapp_jax._primitives.records import Pass
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve import loop
from sagapp_jax._solve.auto import Auto
from sagapp_jax._solve.solution import RUNNING, Status
from sagapp_jax._tracing.axes import any_class, times, widened
from sagapp_jax._tracing.pytree import Pytree

# The optimum itself is off by tol·F / (F(0) − F*) of its size, in the same measure, and the
# estimate of the error here includes the table's noise.
_LEEWAY = 10
_MOST_ITERATIONS = 200


class _Settling(Pytree):
    """A system with a linear term has no gap to stop by, so its check watches the moves shrink."""

    table: Array  # At the last check, whose weights are the search's `best`.
    least: Array  # Of v·H·v / 2 − g·v.
    moved: Array  # By the last round, as half the square of H's norm.


def solve(
    problem: Problem,
    request: loop.Request,
    w: Array,
    curvatures: Array,
    support: Array,
    g: Array,
    g_b: Array,
) -> tuple[Array, Array]:
    """Returns v and its intercept, about as accurately as `solve` gave the optimum w.

    A group's curvature is a ridge, less that along its own weights. The rounds take the ridge, and
    conjugate gradients the rest, which has one direction for each group.
    """
    if (groups := problem.penalty.groups) is None:
        return _solve(problem, request, curvatures, support, g, g_b)
    norms = groups.norms(w)
    ridges = groups.ridges(norms, w)
    ridged = problem.replace(penalty=problem.penalty.replace(groups=None, ridges=ridges))

    def iterate(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        trip, v, residual, last, last_image, gained, _ = carry
        p = _joined(*_solve(ridged, request, curvatures, support, residual[:-1], residual[-1]))
        p -= last * ratio(jnp.sum(p * last_image), jnp.sum(last * last_image))
        seen = linear.gram_times(problem, request.backend, curvatures, p[:-1], p[-1])
        bent = jax.jvp(problem.penalty.slopes, (w,), (p[:-1],))[1]
        image = moving * _joined(seen.u_bar + bent, seen.table_mean)
        length = ratio(jnp.sum(p * residual), jnp.sum(p * image))
        gain = length * jnp.sum(p * residual)
        more = (gain > precision * gained) & (trip < _MOST_ITERATIONS)
        return trip + 1, v + length * p, residual - length * image, p, image, gained + gain, more

    moving = _joined(support, jnp.full(g_b.shape, problem.fit_intercept))
    precision = jnp.maximum(request.tol / 10, 100 * jnp.finfo(w.dtype).eps ** 2)
    right = moving * _joined(g, problem.loss.centred(g_b))
    none = jnp.zeros_like(right)
    start: Any = jnp.int32(0), none, right, none, none, jnp.sum(none), jnp.bool_(True)
    v = jax.lax.while_loop(lambda carry: carry[-1], iterate, start)[1]
    return v[:-1], v[-1]


def _joined(w: Array, intercept: Array) -> Array:
    return jnp.concatenate([w, intercept[None]])


def _solve(
    problem: Problem, request: loop.Request, curvatures: Array, support: Array, g: Array, g_b: Array
) -> tuple[Array, Array]:
    dtype, tiny = problem.dtype, jnp.finfo(problem.dtype).tiny
    mean = jnp.sum(curvatures) / len(curvatures)
    mean = jnp.where(mean > tiny, mean, 1)
    g, g_b = jnp.where(support, g, 0), problem.fit_intercept * problem.loss.centred(g_b)
    # A shift of all classes alike has only the penalty's curvature, as has a column with no rows.
    whole = ~widened(any_class(~support), g)
    common = jnp.where(whole, g - problem.loss.centred(g), 0)
    size = jnp.maximum(jnp.max(jnp.abs(g - common)), jnp.max(jnp.abs(g_b)))
    tilt = -_joined(g - common, g_b) / jnp.maximum(size, tiny)

    zero, given, room = jnp.zeros((), dtype), problem.penalty, jnp.where(support, jnp.inf, 0 * mean)
    ridges = None if given.ridges is None else given.ridges / mean
    penalty = given.replace(l1=zero, l2=given.l2 / mean, ridges=ridges)
    penalty = penalty.replace(lower=-room, upper=room, conic=True)
    system = linear.least_squares(problem, curvatures / mean).replace(penalty=penalty)
    # The ridge that goes with damping keeps the rounding of g from growing where H is singular.
    method = Auto(Tuning(damping=0.1 if dtype == jnp.float32 else 1e-5))
    blank, request = system.zeros(len(curvatures)), request.replace(trace_length=0)
    origin = Point(jnp.zeros_like(g), system.zeros(), blank, zero)
    search = loop.begin(system, method, request, origin, _Settling(blank, zero, zero + tiny))
    epochs = jnp.where(size > 0, request.max_epochs, 0)
    end = loop.proceed(system, request, search, epochs, functools.partial(_check, tilt))

    runner: Any = end.runner
    alone = jnp.where(widened(runner.sweeper.steps, g) > 0, common, g)
    _, l2 = problem.penalty.strengths()
    v = end.point.w * (size / mean) + jnp.where(l2 > 0, alone / l2, 0)
    return v, end.point.intercept * (size / mean)


def _check(
    tilt: Array, system: Problem, request: loop.Request, search: loop.Search
) -> tuple[loop.Search, CheckResult]:
    point, before, epochs = search.point, search.history, search.epochs
    limits = jnp.finfo(system.dtype)

    def energy(v: Array, table: Array) -> Array:
        losses = system.loss.conjugate(ratio(table, system.weights), system.labels)
        return jnp.mean(times(system.weights, losses)) + system.penalty.value(v)

    moved = energy(point.w - search.best.w, point.table - before.table)
    # If the moves go on shrinking as they have, those still to come add up to this.
    rate = jnp.sqrt(jnp.clip(moved / before.moved, 0.01, 0.25))
    allowed = jnp.maximum(_LEEWAY * request.tol, 100 * limits.eps**2) * energy(point.w, point.table)
    settled = (epochs > 0) & ~(moved * (rate / (1 - rate)) ** 2 > allowed)

    zero, never = jnp.zeros_like(moved), jnp.bool_(False)
    at = point.w, point.intercept, point.table, point.refresh
    seen = Pass(point.table, jnp.zeros_like(point.w), system.zeros(), zero)  # As at the origin.
    seen = when((epochs > 0) & ~settled, lambda _: request.backend.full_pass(system, *at), seen)
    value = seen.loss + system.penalty.value(point.w)
    value += jnp.sum(tilt[:-1] * point.w) + jnp.sum(tilt[-1] * point.intercept)
    # No gap ends these rounds early, so they are kept short.
    left = jnp.minimum(request.max_epochs - epochs, 2 + jnp.floor(epochs / 4))
    status = jnp.int32(jnp.where(settled, Status.CONVERGED, RUNNING))
    after = _Settling(point.table, jnp.minimum(value, before.least), moved + limits.tiny)
    search = search.replace(best=search.best.replace(w=point.w, status=status), history=after)
    return search, CheckResult(
        seen=seen.replace(u_bar=seen.u_bar + tilt[:-1], table_mean=seen.table_mean + tilt[-1]),
        profile=search.profile,
        objective=value,
        gap=zero + limits.tiny,
        goal=zero,
        objective_rose=value > before.least + 0.01 * jnp.abs(before.least),
        epochs=epochs,
        epochs_left=jnp.where(settled, 0, left),
        at_zero=zero + limits.tiny,
        tol=zero,
        best=(point.w, point.intercept),
        rescue=never,
        confirm=never,
        tilt=tilt,
    )
