"""The primitives on rows that are spread over a mesh: each device runs its own, and all sum up.

docs/devices.md gives the scheme.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.sharding import PartitionSpec

from sagapp_jax._axes import times, widened
from sagapp_jax._primitives import native, plain
from sagapp_jax._primitives.plain.model_step import Parts
from sagapp_jax._primitives.plain.sweep_step import ratio
from sagapp_jax._primitives.records import ModelPlan, ModelStep, Pass, Profile, SweepPlan, Swept
from sagapp_jax._problem.problem import Problem


def _on_each(
    problem: Problem, body: Callable[..., Any], own: Any, shared: Any, add_up: bool = True
) -> tuple[Any, Any]:
    """Runs `body(local problem, own, shared)`, which returns its own arrays and terms to add up.

    Those in `own` are split between the devices. All the terms go in one all-reduce. Without
    `add_up`, they must already be the same on every device.
    """
    shards: Any = problem.rows
    axes, bare = _axes(problem), problem.replace(rows=None, labels=None, weights=None, offset=None)

    def run(data: Any, own: Any, bare: Problem, shared: Any) -> tuple[Any, Any]:
        own, terms = body(bare.replace(**data), own, shared)
        flat, restore = ravel_pytree(terms)
        return own, restore(jax.lax.psum(flat, axes)) if add_up else terms

    split, whole = PartitionSpec(axes), PartitionSpec()
    each = shards.layout.on_each(run, (split, split, whole, whole), (split, whole))
    data = {name: getattr(problem, name) for name in ("labels", "weights", "offset")}
    return each(data | {"rows": shards.joined}, own, bare, shared)


def _count(problem: Any) -> int:
    return problem.rows.layout.count


def _axes(problem: Any) -> tuple[str, ...]:
    return problem.rows.layout.axes


def _on_whole(primitive: str, backend: Any, problem: Any, *args: Any) -> Any:
    """Steps that come in turn cannot be shared out, so every device takes them on its own copy."""
    each = problem.rows.layout.on_each(getattr(backend, primitive), *[PartitionSpec()] * 2)
    return each(problem.replace(rows=problem.rows.whole), *args)


single_steps = functools.partial(_on_whole, "single_steps")
batch_steps = functools.partial(_on_whole, "batch_steps")
catch_up = functools.partial(_on_whole, "catch_up")
squared_row_norms = functools.partial(_on_whole, "squared_row_norms")
by_columns = functools.partial(_on_whole, "by_columns")
newton_step = functools.partial(_on_whole, "newton_step")


def full_pass(
    backend: Any, problem: Problem, w: Array, intercept: Array, table: Array, refresh: Array
) -> Pass:
    def body(local: Problem, own: Any, shared: Any) -> tuple[Any, Any]:
        seen = backend.full_pass(local, *shared, *own)
        return seen.table, jax.tree.map(lambda x: x / _count(problem), seen.replace(table=None))

    refresh = jnp.broadcast_to(refresh, table.shape[:1])
    table, seen = _on_each(problem, body, (table, refresh), (w, intercept))
    shards: Any = problem.rows
    if shards.whole is not None:  # Once here, and not at each step.
        table = shards.layout.on_each(lambda table: table, *[PartitionSpec()] * 2)(table)
    return seen.replace(table=table)


def mean_conjugate(
    backend: Any, problem: Problem, table: Array, factor: Array, intercept: Array
) -> Array:
    def body(local: Problem, table: Array, shared: Any) -> tuple[Any, Any]:
        return None, backend.mean_conjugate(local, table, *shared) / _count(problem)

    return _on_each(problem, body, table, (factor, intercept))[1]


def column_profile(backend: Any, problem: Problem) -> Profile:
    def body(local: Problem, *_: Any) -> tuple[Any, Any]:
        own = backend.column_profile(local)
        roots = own.counts * jnp.sqrt(own.magnitudes)
        return own.counts, (own.counts, roots, own.rows, own.rows * own.mean_weight)

    own_counts, (counts, roots, rows, weight) = _on_each(problem, body, None, None)
    mean_weight = jnp.where(rows > 0, weight / rows, 1)
    profile = Profile.of(counts, (roots / jnp.maximum(counts, 1)) ** 2, rows, mean_weight)
    return profile.replace(own_counts=own_counts)


def gram_limits(backend: Any, problem: Problem) -> tuple[Array, Array]:
    most, paid = plain.gram_limits(problem)
    return most, paid * (backend.name != "native")


def model_step(
    backend: Any, problem: Problem, w: Array, intercept: Array, table: Array, plan: ModelPlan
) -> ModelStep:
    """It adds up over the devices at several points, so only its heavy parts can be native."""
    parts = Parts(pool=functools.partial(jax.lax.pmean, axis_name=_axes(problem)))
    if backend.name != "jax":
        kernels = native.Native(backend.threads)
        names = "margins", "column_moments", "gram", "minimise"
        parts = parts._replace(
            **{name: _on_cpu(getattr(kernels, name), getattr(parts, name)) for name in names}
        )

    def body(local: Problem, table: Array, shared: Any) -> tuple[Any, Any]:
        w, intercept, plan = shared
        end = plain.model_step(backend.prepared(local), w, intercept, table, plan, parts)
        return end.table, end.replace(table=None)

    table, end = _on_each(problem, body, table, (w, intercept, plan), add_up=False)
    return end.replace(table=table)


def _on_cpu(kernel: Callable[..., Array], elsewhere: Callable[..., Array]) -> Any:
    return functools.partial(jax.lax.platform_dependent, cpu=kernel, default=elsewhere)


def sweeps(
    backend: Any,
    problem: Problem,
    w: Array,
    intercept: Array,
    seen: Pass,
    plan: SweepPlan,
    key: Array,
) -> Swept:
    """Each device takes its share of each column's ū and penalty, and so of the column's change.

    Each stops by its own share of the gap, and the mean of their sweeps is counted.
    """
    devices = _count(problem)

    def body(local: Problem, own: Any, shared: Any) -> tuple[Any, Any]:
        (table, counts, number), (w, intercept, seen, plan, key) = own, shared
        shares = counts / jnp.maximum(plan.counts, 1)
        factors = widened(devices * shares, w)  # The local mean is over fewer rows.
        local = local.replace(penalty=local.penalty.times(factors))
        seen = seen.replace(table=table, u_bar=factors * seen.u_bar)
        plan = plan.replace(steps=jnp.where(counts > 0, plan.steps, 0), counts=counts)
        plan = plan.replace(rows=plan.rows / devices)
        key += number
        end = backend.sweeps(local, times(counts > 0, w), intercept, seen, plan, key)
        shift = end.intercept - intercept
        moved = _movement(plan, times(shares, (end.w - w) ** 2), shift**2 / devices)
        means = [each / devices for each in (shift, jnp.log(end.scale), end.penalty_gap)]
        return (end.table, end.step_curvature), (
            times(shares, end.w),
            means,
            moved,
            end.sweeps.astype(moved.dtype),
        )

    own = seen.table, plan.own_counts, jnp.arange(devices, dtype=key.dtype)
    shared = w, intercept, seen.replace(table=None), plan.replace(own_counts=None), key
    (table, step_curvature), (new, (shift, scale, penalty_gap), moved, taken) = _on_each(
        problem, body, own, shared
    )
    # Movement on which the devices disagree calls for shorter steps, and not for longer ones.
    agreed = jnp.where(moved > 0, _movement(plan, (new - w) ** 2, shift**2) / moved, 1)
    scale = jnp.exp(scale) * jnp.clip(agreed, 1e-2, 1) ** (2 * plan.gain)
    return Swept(
        new,
        intercept + shift,
        table,
        scale,
        step_curvature,
        penalty_gap,
        jnp.int32(jnp.ceil(taken / devices)),
    )


def _movement(plan: SweepPlan, squares: Array, intercept_square: Array) -> Array:
    return jnp.sum(ratio(squares, plan.steps)) + ratio(
        jnp.sum(intercept_square), plan.intercept_step
    )
