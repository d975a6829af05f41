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

from sagapp_jax._primitives import plain
from sagapp_jax._primitives.peers import Peers
from sagapp_jax._primitives.records import (
    ModelPlan,
    ModelStep,
    Pass,
    Profile,
    SomeRows,
    SweepPlan,
    Swept,
    TableSizes,
)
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


# These two read no entries, so XLA can share them out by itself.


def mean_loss(backend: Any, problem: Problem, intercept: Array) -> Array:
    return plain.mean_loss(problem, intercept)


def table_sizes(backend: Any, problem: Problem, table: Array) -> TableSizes:
    return plain.table_sizes(problem, table)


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
        return None, (own.counts, roots, own.rows, own.rows * own.mean_weight)

    counts, roots, rows, weight = _on_each(problem, body, None, None)[1]
    mean_weight = jnp.where(rows > 0, weight / rows, 1)
    return Profile.of(counts, (roots / jnp.maximum(counts, 1)) ** 2, rows, mean_weight)


def some_rows(backend: Any, problem: Problem, chances: Array, count: int) -> SomeRows:
    devices, axes = _count(problem), _axes(problem)

    def body(local: Problem, chances: Array, _: Any) -> tuple[Any, Any]:
        rows, shares, squares = backend.some_rows(local, chances / devices, -(-count // devices))
        joined = jax.lax.all_gather((rows, shares), axes, tiled=True)
        return None, SomeRows(joined[0], joined[1], jax.lax.psum(squares, axes))

    return _on_each(problem, body, chances, None, add_up=False)[1]


def _together(problem: Problem, primitive: Callable[..., Any], table: Array, *shared: Any) -> Any:
    """Runs `primitive(local problem, table, peers, *shared)`, which makes its own exchanges."""

    def body(local: Problem, own: Any, shared: Any) -> tuple[Any, Any]:
        peers = Peers(_axes(problem), _count(problem), own[1][0])
        end = primitive(local, own[0], peers, *shared)
        return end.table, end.replace(table=None)

    own = table, jnp.arange(_count(problem), dtype=jnp.int32)
    table, end = _on_each(problem, body, own, shared, add_up=False)
    return end.replace(table=table)


def model_step(
    backend: Any, problem: Problem, w: Array, intercept: Array, table: Array, plan: ModelPlan
) -> ModelStep:
    def step(local: Problem, table: Array, peers: Peers, w: Array, b: Array, plan: Any) -> Any:
        return backend.model_step(local, w, b, table, plan.replace(peers=peers))

    return _together(problem, step, table, w, intercept, plan)


def sweeps(
    backend: Any,
    problem: Problem,
    w: Array,
    intercept: Array,
    seen: Pass,
    plan: SweepPlan,
    key: Array,
) -> Swept:
    def sweep(local: Problem, table: Array, peers: Peers, *shared: Any) -> Any:
        w, b, seen, plan, key = shared
        seen, plan = seen.replace(table=table), plan.replace(peers=peers)
        key = key.at[0].add(jnp.asarray(peers.number, key.dtype))  # Each has its own shuffle.
        return backend.sweeps(local, w, b, seen, plan, key)

    return _together(problem, sweep, seen.table, w, intercept, seen.replace(table=None), plan, key)
