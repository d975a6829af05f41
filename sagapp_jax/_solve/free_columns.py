"""A dual point must have ū = 0 in each column that has no penalty."""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import times, widened
from sagapp_jax._primitives import linear
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem

_MOST_PASSES = 500


def projected(
    problem: Problem, backend: Backend, profile: Profile, w: Array, seen: Pass
) -> tuple[Pass, Array]:
    """Moves the table until that holds to within rounding.

    It also returns what the rest can be worth to the bound: infinity, if it is more than rounding.
    The move is the least one in which each entry goes in proportion to its room within the loss's
    slopes. Conjugate gradients find it, with a pass for each iteration.
    """
    penalty, weights, y, n = problem.penalty, problem.weights, problem.labels, problem.shape[0]

    def wrong(u_bar: Array) -> Array:
        """The slopes that no bound accounts for."""
        slopes = jnp.where(w == 0, penalty.pull(u_bar), jnp.abs(u_bar))
        return jnp.where(penalty.free & ~penalty.held(w, u_bar), slopes, 0)

    inside = True if penalty.lower is None else (w > penalty.lower) & (w < penalty.upper)
    bound = (penalty.free & inside) | (wrong(seen.u_bar) > 0)
    sizes = profile.column_sizes(n)
    units = jnp.append(jnp.where(sizes > 0, 1 / sizes, 0), problem.fit_intercept)
    moving = times(units, _appended(bound, True).astype(w.dtype))

    divisors = widened(jnp.where(weights > 0, weights, 1), seen.table)
    a = seen.table / divisors
    room = times(weights, problem.loss.room(a, y))

    def means(seen: Pass) -> Array:
        return _appended(seen.u_bar, seen.table_mean)

    def image(v: Array) -> Pass:
        return linear.gram_times(problem, backend, room, (moving * v)[:-1], (moving * v)[-1])

    count, eps = jnp.sum(moving > 0, dtype=problem.dtype), jnp.finfo(problem.dtype).eps
    rounding = eps * jnp.sqrt(count * jnp.mean(seen.table**2))
    v, _ = jax.scipy.sparse.linalg.cg(
        lambda v: moving * means(image(v)),
        moving * means(seen),
        tol=0,
        atol=2 * rounding,
        maxiter=_MOST_PASSES,
    )
    table = times(weights, problem.loss.clipped(a - image(v).table / divisors, y))
    end = linear.mean_row(problem, backend, table).replace(loss=seen.loss)
    farthest = jnp.max(times(sizes, jnp.abs(w)))  # That any weight may yet move a margin.
    of_margins = eps * farthest * problem.smoothness * jnp.sqrt(count * jnp.mean(weights**2))
    rest = times(units, _appended(wrong(end.u_bar), jnp.abs(end.table_mean)))
    within = jnp.linalg.norm(rest) <= 32 * rounding + of_margins
    return end, jnp.where(within, 2 * farthest * jnp.sum(rest), jnp.inf)


def _appended(columns: Array, intercept: Array | bool) -> Array:
    return jnp.concatenate([columns, jnp.broadcast_to(intercept, (1, *columns.shape[1:]))])
