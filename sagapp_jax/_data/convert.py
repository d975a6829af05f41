"""Turns any matrix that `make_problem` takes into Rows."""

from typing import Any

import jax
import numpy as np
import scipy.sparse as sp

from sagapp_jax import _checks
from sagapp_jax._data import host, traced
from sagapp_jax._data.rows import MAX_COLUMNS, MAX_ENTRIES, MAX_ROWS, Rows


def to_rows(X: Any) -> Rows:
    """Checks and converts `X`. The result shares no memory with it."""
    if not (sp.issparse(X) or _is_jax_sparse(X) or _checks.is_traced(X)):
        X = np.asarray(X)
    elif isinstance(X, list | tuple):
        X = jax.numpy.asarray(X)
    _check_shape(X.shape)
    dtype = _working_dtype(X.dtype)
    if _is_jax_sparse(X):
        X = _coordinates(X)
    if _checks.is_traced(X):
        return traced.to_rows(X, dtype)
    csr = host.to_csr(X)
    if csr.indices.size > MAX_ENTRIES:
        raise ValueError(f"X has {csr.indices.size} entries, but the limit is {MAX_ENTRIES}")
    return host.to_rows(csr, dtype)


def _is_jax_sparse(X: Any) -> bool:
    return type(X).__name__ in ("BCOO", "BCSR")  # Importing the classes would slow every start.


def _coordinates(X: Any) -> traced.Coordinates:
    if hasattr(X, "to_bcoo"):
        X = X.to_bcoo()
    if X.n_batch or X.n_dense:
        X = X.update_layout(n_batch=0, n_dense=0)
    return traced.Coordinates(X.indices, X.data, X.shape)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"X must be a matrix, but has shape {shape}")
    if 0 in shape:
        raise ValueError(f"X needs at least one row and one column, but has shape {shape}")
    if shape[0] > MAX_ROWS or shape[1] > MAX_COLUMNS:
        raise ValueError(f"X has shape {shape}, but the limits are ({MAX_ROWS}, {MAX_COLUMNS})")


def _working_dtype(dtype: Any) -> np.dtype:
    if not jax.numpy.can_cast(dtype, np.longdouble):
        raise TypeError(f"X must hold real numbers, not {dtype}")
    narrow = jax.numpy.issubdtype(dtype, np.floating) and dtype.itemsize <= 4
    return np.dtype(np.float32 if narrow else jax.dtypes.canonicalize_dtype(np.float64))
