"""The penalty at which a path starts."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._primitives import linear
from sagapp_jax._problem import roots
from sagapp_jax._problem.losses.kinked import Kinked
from sagapp_jax._problem.placement import anywhere, at_home
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import checks
from sagapp_jax._solve import driver, loop
from sagapp_jax._solve.auto import auto
from sagapp_jax._solve.solve import solve
from sagapp_jax._tracing.programs import program

_SLIGHT = 0.01


def l1_max(problem: Problem, *, backend: str = "auto", threads: int | None = None) -> Array:
    """The least l1 at which every penalised weight is zero. The problem's own l1 plays no part.

    Unpenalised columns are fitted first, so with them it has about three digits in float32 and
    five in float64. For a loss with kinks, a smaller l1 may do too.

    >>> from sagapp_jax import make_problem
    >>> float(l1_max(make_problem([[1.0], [-1.0]], [3, -1], loss="squared")))
    2.0
    """
    return strongest(problem, "l1", backend=backend, threads=threads)


@at_home
def strongest(
    problem: Problem, name: str, backend: str = "auto", threads: int | None = None
) -> Array:
    """The same for "l1" or "group_l1". No "l2" zeroes the weights, so it is where they hardly
    count: by convexity, they take at most `_SLIGHT` of F(0) off the objective."""
    problem = problem.centred()
    options: Any = {"backend": backend, "threads": threads, "progress": False, "key": None}
    request, traced = driver.request(problem, None, tol=0, max_epochs=0, **options)
    if not traced:
        problem, _ = driver.shared(problem, request, auto(), (None, None))
    slope = _steepest_slope(problem, request, (None, None), name=name)
    factors = problem.penalty.scales if name == "group_l1" else problem.penalty.l1_factors
    if factors is None or not (traced or np.any(np.asarray(factors) == 0)):
        return slope
    prohibitive = 1e9 * jnp.where(slope > 0, slope, 1)
    prohibitive = prohibitive.clip(max=checks.largest_value(slope.dtype) / 2)
    problem = problem.with_penalty(**{name: prohibitive})
    problem = jax.lax.stop_gradient(problem) if traced else problem
    free = solve(problem, tol=1e-6 if problem.dtype == np.float32 else 1e-11, **options)
    return _steepest_slope(problem, request, (free.w, free.intercept), name=name)


def range_of_units(problem: Problem, backend: str, threads: int | None) -> float:
    """The typical entry of the largest column over that of the smallest, as the penalty sees them.

    A path may have to fall so many times further before the smallest gets a weight.
    """
    options: Any = {"backend": backend, "threads": threads, "progress": False, "key": None}
    request, _ = driver.request(problem, None, tol=0, max_epochs=0, **options)
    problem, _ = driver.shared(problem, request, auto(), (None, None))
    sizes = np.asarray(loop.start_now(problem, auto(), request, None, None).profile.magnitudes)
    factors = problem.penalty.l1_factors
    factors = np.ones_like(sizes) if factors is None else np.ravel(factors)
    used = (sizes > 0) & (factors > 0)
    sizes = sizes[used] / factors[used]
    return float(sizes.max()) / float(sizes.min()) if sizes.size else 1.0


@anywhere
@functools.partial(program, static_argnames="name")
def _steepest_slope(problem: Problem, request: loop.Request, start: Any, name: str) -> Array:
    problem, request, start = jax.lax.stop_gradient((problem, request, start))
    first = loop.start(problem, auto(), request, *start)
    at, backend = first.point, request.backend
    penalty, loss, factors = problem.penalty, problem.loss, problem.penalty.l1_factors
    if isinstance(loss, Kinked):
        z = problem.with_offset(linear.margins(problem, backend, at.w, at.intercept))
        slopes = loss.levelled(z, problem.labels, problem.weights)
        seen = linear.mean_row(problem, backend, problem.weights * slopes)
    else:
        seen = backend.full_pass(problem, at.w, at.intercept, at.table, at.refresh)
    pull = penalty.pull(seen.u_bar, penalty.clipped(jnp.zeros_like(at.w)))
    groups: Any = penalty.groups
    if name == "l2":
        ridges, at_zero = penalty.replace(l2=1).strengths()[1], first.history.at_zero
        decrease = jnp.sum(jnp.where(ridges > 0, pull**2 / ridges, 0)) / 2
        return jnp.where(at_zero > 0, decrease / (_SLIGHT * at_zero), 0)

    def sizes(l1: Array) -> Array:
        excess = jnp.maximum(pull - penalty.replace(l1=l1).strengths()[0], 0)
        return jnp.sqrt(groups.sums(groups.unscaled(excess) ** 2))

    if name == "group_l1":
        return jnp.max(sizes(penalty.l1) / jnp.sqrt(jnp.maximum(groups.sizes, 1)))
    if factors is not None:
        pull = jnp.where(factors > 0, pull, 0)
    high = jnp.max(pull if factors is None else pull / jnp.where(factors > 0, factors, 1))
    if groups is None:
        return high

    def room(share: Array) -> Array:
        return jnp.min(jnp.where(groups.sizes > 0, groups.radii - sizes(share * high), jnp.inf))

    searched = high * roots.root(room, 0 * high, jnp.sign(high))
    return jnp.where(groups.strength > 0, searched, high)
