"""Counter-based sampling. Twin of _cpp/kernels/sampling.h: both give the same rows for a key.

A key is two uint32 words. So is a counter, high word first, since JAX may have no 64-bit integers.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

u32 = np.uint32


def key_words(key: Any) -> Array:
    """Reduces one typed or raw JAX key, of any generator, to two words."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) != u32 or key.shape not in ((2,), (4,)):
        raise TypeError("key must be a single JAX key, such as jax.random.key(0)")
    return key if key.shape == (2,) else key[:2] + _mix(key[2:])


def advanced(counter: Array, amount: Array) -> Array:
    """Adds 0 ≤ amount < 2³² to a counter."""
    low = counter[1] + amount.astype(u32)
    return jnp.stack([counter[0] + (low < counter[1]).astype(u32), low])


def _mix(x: Array) -> Array:
    """C. Wellons's lowbias32 hash, a bijection."""
    x = (x ^ (x >> 16)) * u32(0x7FEB352D)
    x = (x ^ (x >> 15)) * u32(0x846CA68B)
    return x ^ (x >> 16)


def _random_bits(key: Array, counter: Array, stream: Any) -> Array:
    salt = _mix(key[1] + _mix(counter[0] * 8 + stream + 1))
    return _mix(_mix(_mix(counter[1] + salt) ^ _mix(key[0])) + salt)


def random_row(key: Array, counter: Array, n: int) -> Array:
    """A row from 0 to n − 1. Adding two draws squares the bias that a remainder has."""
    first, second = (_random_bits(key, counter, stream) % u32(n) for stream in (0, 1))
    return ((first + second) % u32(n)).astype(jnp.int32)


def random_fraction(key: Array, counter: Array) -> Array:
    """A float32 in (0, 1]."""
    return (_random_bits(key, counter, 2).astype(jnp.float32) + 0.5) * 2.0**-32


def shuffle(key: Array, counter: Array, n: int) -> tuple[int, Callable[[Array], Array]]:
    """Returns the first power of two from n on, and a random permutation of the range below it."""
    bits = (n - 1).bit_length()
    salts = _random_bits(key, counter, np.arange(3, 6, dtype=u32))

    def permute(x: Array) -> Array:
        x = x.astype(u32)
        for k in range(3):
            x = ((x + (salts[k] >> 7)) * (salts[k] | 1)) & u32(2**bits - 1)
            x ^= x >> (bits + 2) // 2
        return x.astype(jnp.int32)

    return 2**bits, permute
