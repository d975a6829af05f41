"""The proximal step of the group lasso."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from sagapp_jax.optax._arguments import check_known, for_each_leaf
from sagapp_jax.optax._proximal import penalty_step
from sagapp_jax.optax._wrappers import flattened_tree


def prox_group_lasso(
    learning_rate: optax.ScalarOrSchedule,
    strength: optax.ScalarOrSchedule,
    *,
    axis: int | tuple[int, ...] | None = None,
    groups: Any = None,
    weigh_by_size: bool = False,
) -> optax.GradientTransformationExtraArgs:
    """The proximal step of strength·Σ ‖w_g‖₂, which leaves whole groups at exactly zero::

        w_g ← x_g·max(0, 1 − γ·strength / ‖x_g‖₂),    x = w + updates

    It goes last in a chain, and `update` needs `params`. By default each leaf is one group.

    Args:
        learning_rate: γ, as for `prox_elastic_net`.
        strength: A number or a schedule.
        axis: The axes of each leaf along which a group runs: 0 makes a group of each column.
        groups: In place of `axis`, integer labels: an array that broadcasts to every leaf, or a
            tree of them like the parameters. Equal labels are one group, even in different leaves.
            A negative label is not penalised.
        weigh_by_size: Whether to multiply each group's norm by the square root of its size.

    >>> import jax.numpy as jnp, optax
    >>> step, w = prox_group_lasso(0.5, 5.0, groups=[0, 0, 1]), jnp.array([3.0, 4.0, 2.0])
    >>> updates, _ = step.update(jnp.zeros(3), step.init(w), w)
    >>> optax.apply_updates(w, updates).tolist()
    [1.5, 2.0, 0.0]
    """
    if axis is not None and groups is not None:
        raise ValueError("give axis or groups, not both")
    power = 0.5 * bool(weigh_by_size)

    def shrink(points: list[Array], params: Any, threshold: Any) -> list[Array]:
        check_known("axis", axis)
        check_known("groups", groups)
        if groups is not None and points:
            return _by_label(points, for_each_leaf("groups", groups, params), threshold, power)
        joined = jax.tree.leaves(flattened_tree(params))
        if len(joined) > 1 or (joined and axis is not None and jnp.ndim(joined[0]) > 1):
            raise ValueError(
                "optax.flatten hides the leaves and axes that make the groups. Put "
                "prox_group_lasso after it, or give groups= for the flat vector"
            )
        axes = None if axis is None else tuple(np.ravel(axis).tolist())
        squares = [jnp.sum(x * x, axes, keepdims=True) for x in points]
        return [
            x * _factor(square, threshold * (x.size / max(square.size, 1)) ** power)
            for x, square in zip(points, squares, strict=True)
        ]

    return penalty_step(shrink, learning_rate, strength=strength)


def _by_label(points: list[Array], labels: list[Any], threshold: Any, power: float) -> list[Array]:
    for label in labels:
        if label.dtype.kind not in "iu":
            raise TypeError(f"groups must hold integers, not {label.dtype}")
    names = np.unique(np.concatenate([label.ravel() for label in labels]))
    places = [np.searchsorted(names, label) for label in labels]
    squares, sizes = jnp.zeros(names.size, jnp.result_type(*points)), np.zeros(names.size)
    for x, place in zip(points, places, strict=True):
        squares = squares.at[jnp.broadcast_to(place, x.shape)].add(x * x)
        sizes += np.bincount(place.ravel(), minlength=names.size) * x.size / max(place.size, 1)
    factors = jnp.where(names < 0, 1, _factor(squares, threshold * sizes**power))
    return [x * factors[place].astype(x.dtype) for x, place in zip(points, places, strict=True)]


def _factor(square: Array, threshold: Any) -> Array:
    """max(0, 1 − threshold / √square), with no division by zero."""
    threshold = jnp.asarray(threshold, square.dtype)
    dropped = square <= threshold**2
    return jnp.where(dropped, 0, 1 - threshold / jnp.sqrt(jnp.where(dropped, 1, square)))
