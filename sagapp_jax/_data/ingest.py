"""Checks and copies a matrix natively. Each function gives None or False for one that is not
clean, or if the library is not built. JAX can take over the arrays without another copy.
"""

import ctypes
from typing import Any

import numpy as np

from sagapp_jax._data import rows as limits
from sagapp_jax._data import sizes
from sagapp_jax._data.aligned import aligned
from sagapp_jax._data.dense import Dense, stride
from sagapp_jax._data.rows import Rows
from sagapp_jax._rules import checks
from sagapp_jax._system import host, libraries
from sagapp_jax._system.cpus import usable_cores

_CSR, _COPY, _COUNT, _COMPRESS, _CHECK = range(5)
_NUMBERS = "task n d entries row_step column_step stride threads"
_NUMBERS += " index_bytes source_bytes value_bytes"
_ARRAYS = "indptr indices data offsets columns value_offsets values"


class _Call(ctypes.Structure):
    """Twin of IngestCall in _cpp/kernels/bind/ingest.cc."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in _NUMBERS.split()),
        ("limit", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
    )


def floats(array: np.ndarray) -> np.ndarray:
    return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)


def from_csr(X: Any, dtype: np.dtype) -> Rows | None:
    (n, d), entries = X.shape, X.indices.size
    if X.indptr.shape != (n + 1,) or X.data.shape != (entries,):
        return None
    index = np.int32 if X.indptr.dtype == X.indices.dtype == np.int32 else np.int64
    indptr, indices = (np.ascontiguousarray(array, index) for array in (X.indptr, X.indices))
    given = {"indptr": indptr, "indices": indices, "data": np.ascontiguousarray(floats(X.data))}
    room = sizes.room(entries)
    out = _ends(n) | {"columns": aligned(room, np.uint32), "values": aligned(room, dtype)}
    if not _run(_CSR, (n, d), dtype, given | out, entries=entries, index_bytes=indices.itemsize):
        return None
    out["values"] = out["values"][: sizes.room(int(out["value_offsets"][-1]))]
    return Rows(**out, num_columns=d)


def from_array(X: np.ndarray, dtype: np.dtype, **options: Any) -> Rows | None:
    """Also None if there are too many entries."""
    X, out = _readable(X), _ends(len(X))
    if not _run(_COUNT, X.shape, dtype, {"data": X} | out, **options):
        return None
    if X.size > limits.MAX_ENTRIES and out["offsets"].sum(dtype=np.int64) > limits.MAX_ENTRIES:
        return None
    entries, values = (int(np.cumsum(ends, out=ends)[-1]) for ends in out.values())
    out["columns"] = aligned(sizes.room(entries), np.uint32)
    out["values"] = aligned(sizes.room(values), dtype)
    clean = _run(_COMPRESS, X.shape, dtype, {"data": X} | out)
    return Rows(**out, num_columns=X.shape[1]) if clean else None


def dense_from_array(X: np.ndarray, dtype: np.dtype) -> Dense | None:
    X, (n, d) = _readable(X), X.shape
    values = aligned(sizes.room(n * stride(d)), dtype)
    if not _run(_COPY, (n, d), dtype, {"data": X, "values": values}, stride=stride(d)):
        return None
    return Dense(values, (n, d))


def is_clean(X: np.ndarray) -> bool:
    """For float32 or float64. It makes no copy."""
    X = _readable(X.T if X.flags.f_contiguous else X)
    return _run(_CHECK, X.shape, X.dtype, {"data": X})


def _readable(X: np.ndarray) -> np.ndarray:
    X = floats(X)
    whole = X.flags.aligned and not any(step % X.itemsize for step in X.strides)
    return X if whole else X.copy()


def _ends(n: int) -> dict[str, Any]:
    return {name: aligned(n + 1, np.uint32) for name in ("offsets", "value_offsets")}


def _run(task: int, shape: Any, dtype: np.dtype, arrays: dict[str, Any], **options: Any) -> bool:
    if (library := libraries.load("kernels")) is None:
        return False
    data = arrays["data"]
    call = _Call(
        task,
        *shape,
        row_step=data.strides[0] // data.itemsize,
        column_step=data.strides[-1] // data.itemsize,
        threads=usable_cores(),
        source_bytes=data.itemsize,
        value_bytes=dtype.itemsize,
        **{"limit": checks.largest_value(dtype)} | options,
        **{name: host.address(array) for name, array in arrays.items()},
    )
    if (clean := library.sagapp_ingest(ctypes.byref(call))) < 0:
        raise MemoryError("there is not enough memory, or there are no threads left, to copy X")
    return bool(clean)
