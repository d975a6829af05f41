"""The table of one gradient for each sample, read and written in place."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.control import when
from sagapp_jax._rules import checks
from sagapp_jax._system import ram
from sagapp_jax.optax._arguments import known_count, wide
from sagapp_jax.optax._batch import Batch, total


def allocate(params: Any, n: int, max_bytes: Any) -> Any:
    """A table of zeros. One that is too large is refused before any of it exists."""
    leaves = jax.tree.leaves(params)
    needed = n * sum(jnp.size(leaf) * jnp.result_type(leaf).itemsize for leaf in leaves)
    if max_bytes is None:
        # A call that does not donate the state holds the old table and the new.
        limit, source = _capacity() / 2, "half of the memory; max_table_bytes changes that"
    else:
        limit, source = known_count("max_table_bytes", max_bytes), "max_table_bytes"
    if needed > limit:
        raise ValueError(
            f"a table of {n:,} gradients of {sum(map(jnp.size, leaves)):,} numbers needs "
            f"{_in_words(needed)}, but the limit is {_in_words(limit)} ({source}). Use "
            "sagapp_jax.optax.svrg(..., table=False), which keeps no table; or for a linear model "
            "sagapp_jax.optax.sparse_linear or sagapp_jax.solve, which keep one number a sample"
        )
    return jax.tree.map(lambda p: jnp.zeros((n, *jnp.shape(p)), jnp.result_type(p)), params)


def read(table: Any, batch: Batch) -> Any:
    return jax.tree.map(lambda a: a[batch.rows], table)


def exchange(table: Any, u_bar: Any, batch: Batch, each: Any) -> tuple[Any, Any, Any]:
    """Stores the batch's gradients. Returns the table, its mean, and the entries as they were."""
    n = jax.tree.leaves(table)[0].shape[0]
    each = jax.tree.map(lambda g, a: g.astype(a.dtype), each, table)
    distinct = batch.distinct()

    def look_up(_: Any) -> tuple[Any, Array]:
        return read(table, batch), jnp.where(distinct, batch.rows, n)

    # XLA copies the table unless the write depends on a finished read. A loop that yields both the
    # old entries and the places to write is a boundary that it cannot fuse away.
    nothing = jax.tree.map(jnp.zeros_like, each), jnp.full_like(batch.rows, n)
    traced = checks.is_traced(table, batch)
    old, places = when(batch.valid.any(), look_up, nothing) if traced else look_up(None)
    table = jax.tree.map(lambda a, g: a.at[places].set(g, mode="drop"), table, each)
    u_bar = jax.tree.map(
        lambda u, g, a: u + total(g.astype(u.dtype) - a, distinct) / n, u_bar, each, old
    )
    return table, u_bar, old


def mean(table: Any) -> Any:
    return jax.tree.map(lambda a: a.mean(0, dtype=wide(a)), table)


def _capacity() -> float:
    """The bytes of the accelerators, over which a table may be sharded, or else of the host."""
    device = jax.local_devices()[0]
    limit = None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit")
    return limit * jax.device_count() if limit else ram._capacity() * jax.process_count()


def _in_words(size: float) -> str:
    units = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")
    power = min((int(size).bit_length() - 1) // 10, len(units) - 1)
    return f"{size / 1024**power:.4g} {units[power]}"
