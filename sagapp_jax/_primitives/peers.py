"""The devices of a mesh, as one of them sees the others from within a primitive."""

from typing import Any

import jax
from jax import Array

from sagapp_jax._tracing.pytree import Pytree, static

_MERGES_FOR_A_DEVICE, _MOST_MERGES = 4, 256
_FEWEST_ROWS = 4  # That a device takes between two merges.


class Peers(Pytree):
    """By default, a device on its own."""

    axes: tuple[str, ...] = static(default=())
    count: int = static(default=1)
    number: Array | None = None

    def sum(self, terms: Any) -> Any:
        return jax.lax.psum(terms, self.axes) if self.count > 1 else terms

    def mean(self, terms: Any) -> Any:
        return jax.lax.pmean(terms, self.axes) if self.count > 1 else terms

    def merges(self, rows: int) -> int:
        """In a sweep in which each takes so many. It is a power of two."""
        most = min(_MERGES_FOR_A_DEVICE * self.count, _MOST_MERGES, rows // _FEWEST_ROWS)
        return 1 << max(most, 1).bit_length() - 1 if self.count > 1 else 1
