"""The proximal step of the elastic net, once or any number of times in closed form."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def prox(x: Array, threshold: Array, ridge: Array) -> Array:
    """soft(x, threshold) / (1 + ridge)."""
    return (x - jnp.clip(x, -threshold, threshold)) / (1 + ridge)


def lazy_prox_l1(
    x: ArrayLike, threshold: ArrayLike, drift: ArrayLike, num_steps: ArrayLike
) -> Array:
    """Applies `x ← soft(x − drift, threshold)` `num_steps` times, in constant time.

    This is the paper's P_g(x, t, c, k), with its cases corrected. It broadcasts and has no branch.
    `threshold` and `num_steps` must not be negative.

    >>> float(lazy_prox_l1(1.0, 0.25, 0.5, 3))
    -0.25
    """
    dtype = jnp.result_type(x, threshold, drift, float)
    x, threshold, drift, steps = (jnp.asarray(a, dtype) for a in (x, threshold, drift, num_steps))
    return lazy_prox(x, threshold, None, drift, steps)


def lazy_prox(x: Array, threshold: Array, ridge: Array | None, drift: Array, steps: Array) -> Array:
    """Applies `x ← prox(x − drift, threshold, ridge)` `steps` times.

    Mirrored so that x ≥ 0, the iterate glides with slope drift + threshold while it is positive.
    If it gets to zero, it stays there unless drift > threshold. Then one step takes it to zero or
    past it, and it glides on with slope drift − threshold.
    """
    steps = steps.astype(x.dtype)
    sign = jnp.where(x < 0, -1, 1).astype(x.dtype)
    x, drift = sign * x, sign * drift
    down, beyond = drift + threshold, drift - threshold
    linear = _glide(x, down, ridge, steps)
    crosses = (linear < 0) & (beyond > 0)
    before = jnp.minimum(_steps_above_zero(x / jnp.where(crosses, down, 1), ridge), steps - 1)
    landing = jnp.minimum(_glide(x, down, ridge, before) - beyond, 0)
    landing = landing if ridge is None else landing / (1 + ridge)
    crossed = _glide(landing, beyond, ridge, steps - before - 1)
    return sign * jnp.where(crosses, crossed, jnp.maximum(linear, 0))


def _glide(x: Array, slope: Array, ridge: Array | None, steps: Array) -> Array:
    """Applies `x ← (x − slope) / (1 + ridge)` `steps` times: a geometric series."""
    if ridge is None:
        return x - steps * slope
    decay = jnp.expm1(-steps * jnp.log1p(ridge))
    return x + decay * x + slope * jnp.where(ridge > 0, decay / _nonzero(ridge), -steps)


def _steps_above_zero(ratio: Array, ridge: Array | None) -> Array:
    """How many steps a glide stays at or above zero, from `ratio` times its slope."""
    if ridge is not None:
        slowed = jnp.log1p(ridge * ratio) / jnp.log1p(_nonzero(ridge))
        ratio = jnp.where(ridge > 0, slowed, ratio)
    return jnp.floor(ratio)


def _nonzero(ridge: Array) -> Array:
    return jnp.where(ridge > 0, ridge, 1)
