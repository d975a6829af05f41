"""Control flow under which XLA updates large buffers in place."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")


def when(condition: Array, update: Callable[[T], T], value: T) -> T:
    """`lax.cond(condition, update, identity, value)`, as a loop of zero trips or one.

    XLA copies the buffers that a branch of `lax.cond` rewrites, whichever branch runs, and that
    turns a step of a few entries into one of O(n + d). It does not copy those of a loop.
    """
    return jax.lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (jnp.bool_(False), update(carry[1])),
        (condition, value),
    )[1]


def either(condition: Array, this: Callable[[T], T], other: Callable[[T], T], value: T) -> T:
    """`lax.cond`, without its copies."""
    return when(~condition, other, when(condition, this, value))
