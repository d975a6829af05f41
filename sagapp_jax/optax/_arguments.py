"""Arguments that optax's wrappers may have traced, scheduled or masked."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from sagapp_jax._rules import checks


def check_rate(name: str, value: Any) -> None:
    """Raises unless `value` is a schedule, or a scalar that is traced or is at least zero."""
    if not callable(value):
        checks.non_negative(name, value, np.dtype(np.float32))


def check_known(name: str, value: Any) -> None:
    if checks.is_traced(value):
        raise TypeError(
            f"{name} must be known when compiling. With optax.inject_hyperparams, "
            f"pass static_args={name!r}"
        )


def known_count(name: str, value: Any) -> int:
    check_known(name, value)
    return int(checks.count(name, value, minimum=1))


def is_masked(node: Any) -> bool:
    return isinstance(node, optax.MaskedNode)


def has_masked(tree: Any) -> bool:
    return any(map(is_masked, jax.tree.leaves(tree, is_leaf=is_masked)))


def for_each_leaf(name: str, value: Any, params: Any) -> list[Any]:
    """One array for each leaf of `params`, from one for all or from a tree like the unmasked."""
    structure: Any = jax.tree.structure(params, is_leaf=is_masked)
    if np.isscalar(value) or hasattr(value, "shape"):
        values = [value] * structure.num_leaves
    else:
        try:
            values = structure.flatten_up_to(value)
        except ValueError as error:
            raise ValueError(f"{name} must be an array, or a tree like params: {error}") from None
    arrays = []
    for leaf, part in zip(jax.tree.leaves(params, is_leaf=is_masked), values, strict=True):
        if is_masked(leaf):
            continue
        array, shape = (jnp if checks.is_traced(part) else np).asarray(part), jnp.shape(leaf)
        sizes = zip(array.shape[::-1], shape[::-1], strict=False)
        if array.ndim > len(shape) or any(size not in (1, wanted) for size, wanted in sizes):
            raise ValueError(f"{name} has shape {array.shape}, but a parameter has shape {shape}")
        arrays.append(array)
    return arrays


def check_real(params: Any) -> None:
    for path, leaf in jax.tree.leaves_with_path(params):
        numeric = isinstance(leaf, float) or hasattr(leaf, "dtype")
        if not (numeric and jnp.issubdtype(getattr(leaf, "dtype", float), jnp.floating)):
            kind = getattr(leaf, "dtype", type(leaf).__name__)
            raise TypeError(
                f"params{jax.tree_util.keystr(path)} must hold real floating-point numbers, not "
                f"{kind}. Leave it out of params, or use optax.masked"
            )


def wide(leaf: Any) -> np.dtype:
    """The dtype for sums over a leaf: at least float32."""
    return jnp.promote_types(jnp.result_type(leaf), jnp.float32)
