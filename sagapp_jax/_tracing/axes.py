"""With K classes, weights, margins and the table have one more axis, which comes last."""

from typing import Any

import jax.numpy as jnp


def widened(x: Any, like: Any) -> Any:
    """Lets one number for each row or column broadcast against `like`, which may have K."""
    return x[..., None] if 0 < jnp.ndim(x) < jnp.ndim(like) else x


def times(x: Any, values: Any) -> Any:
    """Multiplies each row of `values` by its number in x."""
    return widened(x, values) * values


def outer(x: Any, change: Any) -> Any:
    """What one row's change, a number or K of them, comes to in each of its entries."""
    return x[:, None] * change[None] if change.ndim else change * x


def any_class(mask: Any) -> Any:
    """One flag for each row or column: it counts for all its classes, or for none."""
    return jnp.any(mask, axis=tuple(range(1, mask.ndim)))
