"""Takes the rows of a converted file: into memory if they fit a budget, or else as a stream."""

import os
from typing import Any

import jax
import numpy as np

from sagapp_jax._data import rows as limits
from sagapp_jax._data import stored
from sagapp_jax._data.aligned import aligned
from sagapp_jax._data.rows import Rows
from sagapp_jax._data.sizes import room
from sagapp_jax._files import blocks
from sagapp_jax._files.store import Store
from sagapp_jax._rules import checks
from sagapp_jax._system import ram

_BLOCKS_IN_A_BUDGET = 8  # The fewest. One is being read, and the steps mix the rest.


def is_file(X: Any) -> bool:
    return isinstance(X, str | os.PathLike | Store)


def working_dtype() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def opened(X: Any) -> Store:
    """Checks all that can be known without reading the blocks."""
    store, dtype = X if isinstance(X, Store) else Store(X), working_dtype()
    limits.check_shape(store.shape)
    if store.largest > checks.largest_value(dtype):
        raise ValueError(f"a value in {store.name} {checks.value_fault(store.largest, dtype)}")
    return store


def load(store: Store, memory: Any) -> tuple[Rows | stored.Stored, np.ndarray]:
    """Returns the rows and their labels, having checked every block."""
    (n, d), dtype = store.shape, working_dtype()
    ram.check_fit(store.shape, dtype)
    budget = ram.spare(store.shape, dtype) if memory is None else ram.parse_size(memory)
    size = blocks.nbytes(n, store.entries, store.values) + 8 * store.index.size
    if size + min(ram.working_copy(n, size), ram.LARGEST_COPY) > budget:
        _check_budget(store, budget)
        return stored.on_disk(store, budget, dtype), store.labels()
    ram.check_fit(store.shape, dtype, data=size)
    if store.entries <= limits.MAX_ENTRIES:
        return load_rows(store, 0, n)
    labels = []

    def noting_labels(block: np.ndarray) -> np.ndarray:
        labels.append(block["labels"].copy())
        return block

    rows = stored.in_memory(map(noting_labels, store.blocks()), size, d, store.index_base, dtype)
    return rows, np.concatenate(labels)


def _check_budget(store: Store, budget: int) -> None:
    rows, entries, values = (store.index[name] for name in ("rows", "entries", "values"))
    largest = np.max(ram.working_copy(rows, blocks.nbytes(rows, entries, values)))
    if budget < (least := _BLOCKS_IN_A_BUDGET * int(largest)):
        raise ValueError(f"memory is {budget} bytes, but {store.name} needs at least {least}")


def load_rows(store: Store, begin: int, end: int) -> tuple[Rows, np.ndarray]:
    """Reads just the blocks that hold these rows, straight into their final arrays."""
    first, last = np.searchsorted(store.starts, [begin, end - 1], side="right") - 1
    own, n = store.index[first : last + 1], end - begin
    entries = int(own["entries"].sum())
    if entries > limits.MAX_ENTRIES:
        raise ValueError(f"a process would get {entries} entries: use more processes")
    offsets, value_offsets = aligned(n + 1, np.uint32), aligned(n + 1, np.uint32)
    columns = aligned(room(entries), np.uint32)
    values = aligned(room(int(own["values"].sum())), working_dtype())
    labels, at = np.empty(n), 0
    for start, block in zip(
        store.starts[first:], store.blocks(range(first, last + 1)), strict=False
    ):
        low, high = max(begin - start, 0), min(end - start, block["labels"].size)
        labels[at : at + high - low] = block["labels"][low:high]
        for ends, vector, own_ends, part in (
            (offsets, columns, block["offsets"], block["columns"] - store.index_base),
            (value_offsets, values, block["value_offsets"], block["values"]),
        ):
            ends[at : at + high - low + 1] = own_ends[low : high + 1] - own_ends[low] + ends[at]
            vector[ends[at] : ends[at + high - low]] = part[own_ends[low] : own_ends[high]]
        at += high - low
    columns, values = columns[: room(int(offsets[-1]))], values[: room(int(value_offsets[-1]))]
    return Rows(offsets, columns, value_offsets, values, store.shape[1]), labels
