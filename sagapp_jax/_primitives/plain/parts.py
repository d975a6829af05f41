"""Work on as much of an array as is in use, though every shape must be known when compiling."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")
_MOST_PARTS, _SHORTEST = 32, 2**12


class Part(NamedTuple):
    """A run of places on the first axis. Those before the `first` belong to the part before."""

    start: Any
    first: Any
    length: int

    @property
    def places(self) -> Array:
        return self.start + jnp.arange(self.length, dtype=jnp.int32)

    @property
    def fresh(self) -> Array:
        return self.places >= self.first

    def of(self, whole: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(
            whole, self.start, self.length, allow_negative_indices=False
        )

    def put(self, whole: Array, own: Array) -> Array:
        return jax.lax.dynamic_update_slice_in_dim(
            whole, own, self.start, 0, allow_negative_indices=False
        )


def fold_parts(visit: Callable[[Part, T], T], value: T, size: int, begin: int, end: Array) -> T:
    """Folds `visit(part, value)` over parts that cover the places from `begin` to `end`."""
    length = min(max(-(-(size - begin) // _MOST_PARTS), _SHORTEST), size - begin)

    def trip(k: Array, value: T) -> T:
        first = begin + k * length
        return visit(Part(jnp.minimum(first, size - length), first, length), value)

    parts = (end - begin + length - 1) // length
    return jax.lax.fori_loop(0 * parts, parts, trip, value)
