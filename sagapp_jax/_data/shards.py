"""Rows that are spread over the devices of a mesh."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sagapp_jax._cores import usable_cores
from sagapp_jax._data import exchange
from sagapp_jax._data.rows import MAX_ENTRIES, MAX_ROWS, Rows, runs
from sagapp_jax._pytree import Pytree, static

AXIS = "rows"


class Shards(Pytree):
    """One `Rows` for each device, padded to the same sizes and laid end to end.

    Empty rows of no weight fill up the shorter ones, and count in `shape`.
    """

    joined: Rows
    mesh: Mesh = static()  # Of the one axis `AXIS`.
    cores: int = static()  # The fewest that any device has: all processes must run one program.

    @property
    def shape(self) -> tuple[int, int]:
        return self.joined.offsets.shape[-1] - self.mesh.size, self.joined.num_columns

    @property
    def size(self) -> int:
        return self.joined.size


def deal(rows: Rows, columns: Sequence[Any], mesh: Mesh) -> list[list[np.ndarray]]:
    """Deals out the rows of every process, so that each device gets a like sample of them all.

    `columns` have an entry for each row. Each of this process's devices gets its rows' numbers of
    entries and of values, those entries and values, and then its part of `columns`.
    """
    n, devices = rows.shape[0], mesh.size
    # Neighbouring rows often share columns, so they are parted, in an order with no pattern.
    # Dealing even a few hundred together can cost twenty times the epochs.
    parts = np.arange(-(-n // devices) * devices).reshape(-1, devices)
    parts = np.random.default_rng(jax.process_index()).permuted(parts, axis=1)

    def parcel(taken: np.ndarray) -> list[np.ndarray]:
        lengths, entries = runs(rows.columns, rows.offsets, taken)
        value_lengths, values = runs(rows.values, rows.value_offsets, taken)
        return [lengths, value_lengths, entries, values, *(column[taken] for column in columns)]

    parcels = [parcel(part[part < n]) for part in parts.T]
    return exchange.deliver(parcels, mesh)


def join(
    dealt: Sequence[Sequence[np.ndarray]], d: int, fill: Sequence[Any], mesh: Mesh
) -> tuple[Shards, list[Array]]:
    """Puts what `deal` returned on the devices. `fill` pads each of its `columns`."""
    lengths, value_lengths, entries, values, *columns = zip(*dealt, strict=True)
    own = [max(part.size for part in parts) for parts in (lengths, entries, values)]
    told = np.array(exchange.gather([*own, usable_cores() // len(mesh.local_devices)], mesh))
    n, size, value_size, _ = told.max(axis=0, initial=1).tolist()
    if n > MAX_ROWS or size > MAX_ENTRIES:
        raise ValueError(f"a device would get {n} rows with {size} entries: use more devices")

    def place(
        parts: Sequence[np.ndarray], length: int, value: Any = 0, ends: bool = False
    ) -> Array:
        padded = (np.pad(part, (0, length - part.size), constant_values=value) for part in parts)
        if ends:
            padded = (np.cumsum(np.pad(part, (1, 0)), dtype=np.uint32) for part in padded)
        placed = list(map(jax.device_put, padded, mesh.local_devices))
        shape, sharding = (mesh.size * placed[0].size,), NamedSharding(mesh, PartitionSpec(AXIS))
        return jax.make_array_from_single_device_arrays(shape, sharding, placed)

    joined = Rows(
        offsets=place(lengths, n, ends=True),
        columns=place(entries, size),
        value_offsets=place(value_lengths, n, ends=True),
        values=place(values, value_size),
        num_columns=d,
    )
    rows = Shards(joined, mesh, max(int(told[:, -1].min()), 1))
    return rows, [place(*each) for each in zip(columns, repeat(n), fill)]


def replicated(value: Any, mesh: Mesh) -> Array:
    """Unlike `device_put`, this lets processes differ in their numbers of devices."""
    everywhere, value = NamedSharding(mesh, PartitionSpec()), np.asarray(value)
    return jax.make_array_from_callback(value.shape, everywhere, lambda _: value)
