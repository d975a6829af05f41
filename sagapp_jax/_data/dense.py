"""A matrix that is mostly non-zero, which the default method reads with no indices."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._data import rows as limits
from sagapp_jax._tracing.pytree import Pytree, static


def stride(width: Any) -> Any:
    """A row is followed by zeros up to a whole vector."""
    return (width + 3) // 4 * 4


class Dense(Pytree):
    """The rows end to end, less the `centres` if there are any. `values` may go on past them.

    Padding makes the `shape` larger than the `extent`. The extra rows must have no weight.
    """

    values: Array
    extent: Array  # The numbers of rows and columns that are stored.
    shape: tuple[int, int] = static()
    centres: Array | None = None
    array: Array | None = None  # The same again in its `shape`, if the plain back end wants it.

    @staticmethod
    def of_traced(X: Array, dtype: Any) -> "Dense":
        n, d = X.shape
        values = jnp.pad(X.astype(dtype), ((0, 0), (0, stride(d) - d)))
        return Dense(values.ravel(), jnp.array([n, d], jnp.int32), (n, d))

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def size(self) -> int:
        """The room for entries."""
        return self.values.shape[-1]

    @property
    def is_huge(self) -> bool:
        """Whether a place in `values` may not fit in 32 bits. Such a one is never padded."""
        return self.size > limits.MAX_ENTRIES

    def matrix(self) -> Any:
        """Only for one that has not been padded."""
        n, d = self.shape
        stored = self.values[: n * stride(d)].reshape(n, -1)[:, :d]
        return stored if self.centres is None else stored - self.centres[None]
