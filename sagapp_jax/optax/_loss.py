"""Gradients of the user's `value_fn`, for a batch or for all samples in bounded memory."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from sagapp_jax.optax._arguments import has_masked, is_masked, known_count
from sagapp_jax.optax._batch import Batch, total
from sagapp_jax.optax._wrappers import flattened_tree

SampleLoss = Callable[[Any, Array], Array]

_MOST_SAMPLES = 256  # In a chunk,
_MOST_NUMBERS = 2**22  # and in its gradients.


def sample_loss(value_fn: Any, params: Any, all_params: Any, extra: dict[str, Any]) -> SampleLoss:
    """`value_fn` as a function of the leaves that this transformation sees, and of a sample."""
    if not callable(value_fn):
        raise TypeError(f"value_fn must be a function of (params, index), not {value_fn!r}")
    if params is None:
        raise ValueError("update needs params, at which to differentiate value_fn")
    if (tree := flattened_tree(params)) is None:
        return _loss_of(value_fn, params, all_params, extra)
    of_tree = _loss_of(value_fn, tree, all_params, extra)
    joined, unflatten = ravel_pytree(tree)
    return lambda flat, i: of_tree(unflatten(flat.astype(joined.dtype)), i)


def _loss_of(value_fn: Any, params: Any, all_params: Any, extra: dict[str, Any]) -> SampleLoss:
    masked = has_masked(params)
    if masked and (all_params is None or has_masked(all_params)):
        raise ValueError(
            "optax.masked or multi_transform hides some parameters that value_fn needs: pass "
            "all_params=params to update, and leave mask_compatible_extra_args off"
        )
    names = list(inspect.signature(value_fn).parameters)[2:]
    options = {name: extra[name] for name in names if name in extra}

    def loss(own: Any, i: Array) -> Array:
        if masked:
            own = jax.tree.map(
                lambda mine, whole: whole if is_masked(mine) else mine,
                own,
                all_params,
                is_leaf=is_masked,
            )
        value = value_fn(own, i, **options)
        if not hasattr(value, "shape") or value.shape != ():
            found = jax.tree.map(jnp.shape, value)
            raise ValueError(f"value_fn must return one sample's loss, a scalar, not shape {found}")
        return value

    return loss


def each_gradient(loss: SampleLoss, params: Any, rows: Array) -> Any:
    return jax.vmap(jax.grad(loss), (None, 0))(params, rows)


def mean_gradient(loss: SampleLoss, params: Any, batch: Batch) -> Any:
    """It never holds a gradient for each sample."""
    return jax.grad(lambda at: batch.mean(jax.vmap(loss, (None, 0))(at, batch.rows)))(params)


def full_pass(
    loss: SampleLoss, params: Any, table: Any, u_bar: Any, n: Any, chunk_size: Any
) -> tuple[Any, Any]:
    """Returns the table, if there is one, refilled at `params`, and the mean gradient."""
    if chunk_size is None:
        numbers = sum(leaf.size for leaf in jax.tree.leaves(u_bar))
        chunk_size = max(1, min(_MOST_SAMPLES, _MOST_NUMBERS // max(numbers, 1)))
    size = known_count("chunk_size", chunk_size)
    size = min(size, n) if isinstance(n, int) else size

    def visit(k: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        table, mean = carry
        places = k * size + jnp.arange(size, dtype=jnp.int32)
        chunk = Batch(jnp.where(places < n, places, 0), places < n)
        if table is None:
            count = chunk.valid.sum()
            part = mean_gradient(loss, params, chunk)
            return None, jax.tree.map(lambda m, g: m + g * count.astype(m.dtype), mean, part)
        each = each_gradient(loss, params, chunk.rows)
        each = jax.tree.map(lambda g, a: g.astype(a.dtype), each, table)
        table = jax.tree.map(lambda a, g: a.at[places].set(g, mode="drop"), table, each)
        return table, jax.tree.map(lambda m, g: m + total(g, chunk.valid), mean, each)

    start = table, jax.tree.map(jnp.zeros_like, u_bar)
    table, sums = jax.lax.fori_loop(jnp.int32(0), jnp.int32(-(-n // size)), visit, start)
    return table, jax.tree.map(lambda s: s / jnp.asarray(n, s.dtype), sums)
