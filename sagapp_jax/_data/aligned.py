"""NumPy arrays that JAX can take over without a copy."""

import math
from typing import Any

import numpy as np

from sagapp_jax._system.host import address


def aligned(size: int, dtype: Any) -> Any:
    """Zeros on a 64-byte boundary, as XLA needs. Unwritten pages take no memory."""
    length = max(size, 1) * np.dtype(dtype).itemsize
    raw = np.zeros(length + 64, np.uint8)
    start = -address(raw) % 64
    return raw[start : start + length].view(dtype)


def extended(array: Any, size: int, fill: Any = 0) -> Any:
    """A copy that is longer on the first axis, or the array itself if it is long enough."""
    if len(array) == size:
        return array
    array = np.asarray(array)
    shape = size, *array.shape[1:]
    longer = aligned(math.prod(shape), array.dtype).reshape(shape)
    longer[: len(array)] = array
    if fill:
        longer[len(array) :] = fill
    return longer
