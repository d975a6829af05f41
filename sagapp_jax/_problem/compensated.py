"""Sums that keep their rounding error, as a pair (high, low), with no wider dtype.

The user's intercept is the small difference of large terms if a column's mean dwarfs its spread.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._tracing.axes import widened

Pair = tuple[Array, Array]


def add(a: Pair, b: Pair) -> Pair:
    """Knuth's two-sum of the high parts."""
    high = a[0] + b[0]
    part = high - a[0]
    return high, a[1] + b[1] + ((a[0] - (high - part)) + (b[0] - part))


def dot(x: Any, w: Array, start: Array) -> Pair:
    """start + x·w, for a w of d or d × K numbers. The products of their high halves are exact."""
    x, w = jax.lax.stop_gradient((widened(x, w), w))
    (x_high, x_low), (w_high, w_low) = _halves(x), _halves(w)
    zero = jnp.zeros((), w.dtype)
    total = jax.lax.reduce((x_high * w_high, x_high * w_low + x_low * w), (zero, zero), add, (0,))
    return add(total, (start, jnp.zeros_like(start)))


def _halves(x: Array) -> Pair:
    limits = jnp.finfo(x.dtype)
    high = jax.lax.reduce_precision(x, limits.nexp, (limits.nmant - 1) // 2)
    return high, x - high
