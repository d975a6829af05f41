"""Measures and selects the columns of rows that are at hand, with no program to compile.

Each function gives None if the native library is not built, or the rows are corrupt.
"""

import ctypes
from typing import Any

import jax
import numpy as np

from sagapp_jax._data import exchange
from sagapp_jax._data.aligned import aligned
from sagapp_jax._data.rows import Rows
from sagapp_jax._data.shards import Shards, own_parts
from sagapp_jax._system import libraries

_ARRAYS = "offsets", "columns", "value_offsets", "values"


class _Call(ctypes.Structure):
    """Twin of RowsCall in _cpp/kernels/bind/screening.cc."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in ("n", "d", "entries", "stored", "bytes", "threads")),
        *((name, ctypes.c_void_p) for name in _ARRAYS),
    )


def column_sizes(rows: Rows | Shards, weights: Any, threads: int) -> np.ndarray | None:
    """Σ weightᵢ·|xᵢⱼ|."""
    if isinstance(rows, Shards):
        mesh, copies = rows.layout.mesh, rows.layout.mesh.size // rows.layout.count
        parts = [column_sizes(x, s, threads) for x, s in own_parts((rows.joined, weights))]
        failed = np.full(rows.shape[1], np.nan)
        sizes = exchange.total(np.sum([failed if x is None else x for x in parts], axis=0), mesh)
        return None if np.isnan(sizes).any() else sizes / copies
    weights = np.ascontiguousarray(np.broadcast_to(weights, rows.shape[0]), np.float64)
    sizes = np.empty(rows.shape[1])
    return sizes if _run("column_sizes", threads, rows, weights, sizes) else None


def selected(rows: Any, kept: np.ndarray, width: int, threads: int) -> Any:
    """The columns that the mask keeps, then empty ones. The arrays keep their room."""
    if isinstance(rows, Shards):
        parts = [selected(each, kept, width, threads) for each in own_parts(rows.joined)]
        if not all(exchange.gather(None not in parts, rows.layout.mesh)):
            return None
        joined = jax.tree.map(_placed_like, rows.joined.replace(num_columns=width), *parts)
        return rows.replace(joined=joined)
    columns = np.flatnonzero(kept[: rows.shape[1]]).astype(np.uint32)
    out = jax.tree.map(lambda x: aligned(x.size, x.dtype), rows).replace(num_columns=columns.size)
    done = _run("select_columns", threads, rows, columns, out)
    return out.replace(num_columns=width) if done else None


def _placed_like(array: jax.Array, *parts: np.ndarray) -> jax.Array:
    pairs = zip(parts, array.addressable_shards, strict=True)
    placed = [jax.device_put(part, shard.device, may_alias=True) for part, shard in pairs]
    return jax.make_array_from_single_device_arrays(array.shape, array.sharding, placed)


def _run(name: str, threads: int, *arguments: Any) -> bool:
    library, arguments = libraries.load("kernels"), jax.tree.map(np.ascontiguousarray, arguments)
    if library is None or not _is_sound(arguments[0]):
        return False

    def pointer(each: Any) -> Any:
        if not isinstance(each, Rows):
            return ctypes.c_void_p(each.ctypes.data)
        sizes = *each.shape, each.size, each.values.size, each.dtype.itemsize, threads
        return ctypes.byref(_Call(*sizes, *(getattr(each, name).ctypes.data for name in _ARRAYS)))

    function = getattr(library, f"sagapp_{name}")
    function.restype = ctypes.c_bool
    return function(*map(pointer, arguments))


def _is_sound(rows: Rows) -> bool:
    """The kernel checks the indices, but cannot see the arrays' types and shapes."""
    arrays = [getattr(rows, name) for name in _ARRAYS]
    typed = all(x.dtype == np.uint32 for x in arrays[:3]) and rows.dtype in (np.float32, np.float64)
    return typed and all(x.ndim == 1 for x in arrays) and arrays[0].size == arrays[2].size > 1
