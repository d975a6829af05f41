"""What a step would gain along the nearly collinear columns of _problem/collinear.py."""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import outer, times

_HALVINGS = 24  # Of a step that the penalty hinders.


def gain(problem: Problem, w: Array, seen: Pass, profile: Profile, least: Array) -> Array:
    """By a quadratic model of the loss. A gain below `least` is not cut for the penalty."""
    if (found := problem.collinear) is None:
        return jnp.zeros_like(least)
    penalty, weights, n = problem.penalty, problem.weights, problem.shape[0]
    a = times(1 / jnp.where(weights > 0, weights, 1), seen.table)
    # Where the loss is straight, no step can gain much more than the loss itself.
    bend = jnp.sum(a.reshape(n, -1) ** 2, axis=1) / (4 * seen.loss + jnp.finfo(w.dtype).tiny)
    by_row = weights * jnp.maximum(problem.loss.steepness(a, problem.labels), bend)
    curvatures = jnp.mean(times(by_row, found.margins**2), axis=0)
    slopes = jnp.tensordot(found.margins, seen.table, (0, 0), precision="highest") / n
    steps = times(-1 / jnp.where(curvatures > 0, curvatures, 1), slopes)
    gains = -jnp.sum((slopes * steps).reshape(len(steps), -1), axis=1) / 2

    def along(valley: tuple[Array, Array, Array]) -> Array:
        direction, step, whole = valley

        def at(length: Array) -> Array:
            moved = w + outer(direction, length * step)
            net = length * (2 - length) * whole - (penalty.value(moved) - penalty.value(w))
            # If a bound cuts off no more than the step's own size, other columns can make it up.
            cut = times(profile.column_sizes(n), jnp.abs(moved - penalty.clipped(moved)))
            return jnp.where(jnp.sum(cut) <= 4 * length * jnp.sum(jnp.abs(step)), net, 0)

        lengths = 0.5 ** jnp.arange(_HALVINGS, dtype=w.dtype)
        return jnp.fmax(jnp.nanmax(jax.lax.map(at, lengths)), 0)

    def with_penalty(_: Array) -> Array:
        return jnp.sum(jax.lax.map(along, (found.directions.T, steps, gains)))

    return when(jnp.sum(gains) > least, with_penalty, jnp.sum(gains))
