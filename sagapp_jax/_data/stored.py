"""Rows in blocks, for data that is on disk or has too many entries for `Rows`."""

import dataclasses
import os
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from jax import Array

from sagapp_jax._data.aligned import aligned
from sagapp_jax._files import blocks
from sagapp_jax._files.store import Store
from sagapp_jax._tracing.pytree import Pytree, static


@dataclasses.dataclass(frozen=True)
class Facts:
    shape: tuple[int, int]
    entries: int
    index_base: int
    dtype: np.dtype  # The blocks hold float64, and the kernels round it.
    digest: str  # Tells this data from other data.


class Stored(Pytree):
    """What the native kernels need to read the blocks. See _cpp/kernels/bind/problem.h.

    Each block has offsets of its own, so only its position needs 64 bits. JAX may have no such
    integers, so all the arrays are uint32 words.
    """

    index: Array  # A `blocks.EXTENT` for each block.
    image: Array  # The blocks themselves, unless they are in a file.
    path: Array
    stamp: Array  # The file's size and time of change, and the bytes that a sweep may take.
    store: Facts = static()
    uncached: bool = static(default=False)  # For benchmarks: every read goes to the disk.

    @property
    def shape(self) -> tuple[int, int]:
        return self.store.shape

    @property
    def dtype(self) -> np.dtype:
        return self.store.dtype

    @property
    def size(self) -> float:
        """A float, since JAX would take a whole number for an int32."""
        return float(max(self.store.entries, 1))


def on_disk(store: Store, budget: int, dtype: np.dtype) -> Stored:
    path = os.fsencode(store.path)
    parts = store.index, b"", path + bytes(4 - len(path) % 4), np.array([*store.stamp, budget])
    facts = Facts(store.shape, store.entries, store.index_base, dtype, store.digest)
    return Stored(*map(_words, parts), facts)  # type: ignore[call-arg]


def in_memory(
    each: Iterable[np.ndarray], room: int, columns: int, index_base: int, dtype: np.dtype
) -> Stored:
    """Lays the blocks end to end, in at most `room` bytes."""
    image, extents, position = aligned(room, np.uint8), [], 0
    for block in each:
        content = _words(block).view(np.uint8)
        image[position : position + content.size] = content
        extents.append((position, *blocks.sizes(block), zlib.crc32(content.data)))
        position += content.size
    index = np.array(extents, blocks.EXTENT)
    shape, entries = (int(index["rows"].sum()), columns), int(index["entries"].sum())
    facts = Facts(shape, entries, index_base, dtype, f"{zlib.crc32(index.tobytes()):08x} {shape}")
    stamp = _words(np.array([0, 0, 2**62]))
    return Stored(_words(index), image[:position].view(np.uint32), _words(b""), stamp, facts)


def _words(content: Any) -> Any:
    return np.frombuffer(content if type(content) is bytes else content.tobytes(), np.uint32)
