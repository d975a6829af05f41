"""The samples that the user drew for one update."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from sagapp_jax._rules import checks
from sagapp_jax.optax._arguments import wide
from sagapp_jax.optax._wrappers import is_inside


class Batch(NamedTuple):
    rows: Array  # Zero in place of a bad index, so that every one can be read.
    valid: Array

    def mean(self, each: Any) -> Any:
        """The mean of each leaf over the valid samples, or zero if there is none."""
        count = jnp.maximum(self.valid.sum(), 1)
        return jax.tree.map(lambda x: total(x, self.valid) / count.astype(wide(x)), each)

    def distinct(self) -> Array:
        """Marks one occurrence of each valid sample."""
        if self.rows.size == 1:
            return self.valid
        rows = jnp.where(self.valid, self.rows, -1)
        order = jnp.argsort(rows)
        return jnp.zeros_like(self.valid).at[order].set(jnp.diff(rows[order], prepend=-1) > 0)


def total(each: Array, chosen: Array) -> Array:
    """Sums the chosen entries of the first axis. The others may hold anything, even NaN."""
    chosen = jnp.expand_dims(chosen, range(1, each.ndim))
    return jnp.where(chosen, each, 0).sum(0, dtype=wide(each))


def read_batch(index: Any, n: Any) -> Batch:
    """Checks `index`. Values that are traced cannot raise an error, and are marked instead."""
    if index is None:
        raise TypeError("update needs index=, the number of the sample or samples behind grads")
    index = jnp.asarray(index) if checks.is_traced(index) else np.asarray(index)
    if index.ndim > 1 or not index.size:
        raise ValueError(f"index must be a scalar or a non-empty vector, not shape {index.shape}")
    if not jnp.issubdtype(index.dtype, jnp.integer):
        raise TypeError(f"index must hold integers, not {index.dtype}")
    index = index.reshape(-1)
    rows = index.astype(np.int32)
    valid = (rows.astype(index.dtype) == index) & (rows >= 0) & (rows < n)
    if not checks.is_traced(valid) and not valid.all():
        raise IndexError(f"index {index[np.argmin(valid)]} is not from 0 to {n - 1}")
    return Batch(jnp.where(valid, rows, 0), jnp.asarray(valid))


def stacked(grads: Any, like: Any, index: Any) -> Any:
    """Each sample's gradient along a first axis, or None if `grads` is the mean of several."""
    structure: Any = jax.tree.structure(like)
    if structure != jax.tree.structure(grads):
        raise ValueError(
            f"grads must be a tree like the params given to init, {structure}, "
            f"not {jax.tree.structure(grads)}"
        )
    given, wanted = ([jnp.shape(x) for x in jax.tree.leaves(tree)] for tree in (grads, like))
    batch = jnp.shape(jnp.asarray(index))
    if given == wanted:
        return jax.tree.map(lambda g: jnp.asarray(g)[None], grads) if batch in ((), (1,)) else None
    if given != [batch + shape for shape in wanted]:
        if is_inside(optax.flatten):
            raise ValueError(
                "optax.flatten runs the samples' gradients together: pass their mean, and value_fn="
            )
        raise ValueError(
            f"grads must have the shapes of params, {wanted}, or those with a first axis as long "
            f"as index, but they have {given} and index has shape {batch}"
        )
    return jax.tree.map(jnp.asarray, grads)
