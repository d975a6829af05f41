"""Turns any matrix that `make_problem` takes into Rows, Dense or Stored."""

from typing import Any

import jax
import numpy as np
import scipy.sparse as sp

from sagapp_jax._data import held, host, ingest, traced
from sagapp_jax._data import rows as limits
from sagapp_jax._data.dense import Dense, stride
from sagapp_jax._data.rows import Rows
from sagapp_jax._data.stored import Stored
from sagapp_jax._rules import checks

# The shares of entries from which an array stays dense, and a sparse matrix becomes so.
_STAYS_DENSE, _BECOMES_DENSE = 0.3, 2 / 3
_WORTH_CONVERTING = 2**16  # Entries.


def to_home(X: Any, or_blocks: bool = True) -> Rows | Dense | Stored:
    """Checks `X`, and converts it to the layout that suits it. Only a JAX array is not copied."""
    return given_and_home(X, or_blocks)[1]


def given_and_home(
    X: Any, or_blocks: bool = True, borrow: bool = False
) -> tuple[Any, Rows | Dense | Stored]:
    """Also returns an array or a CSR matrix in the user's own precision, unless `X` is traced.

    With `borrow`, a contiguous NumPy array of float64 that stays dense is not copied either.
    """
    if isinstance(X, np.ndarray) and X.dtype == jax.numpy.bfloat16:
        with jax.core.eval_context():  # JAX would otherwise share the user's memory.
            X = jax.device_put(np.array(checks.unmasked("X", X)))
    if held.is_held(X):
        limits.check_shape(X.shape)
        view, rows = held.viewed(X), Dense.holding(X)
        if not isinstance(view, np.ndarray) or _is_full(view):
            held.check_values(X, rows.dtype)
            return view, rows
    given, (X, dtype) = X, _checked(X)
    if checks.is_traced(X):
        sparse = isinstance(X, traced.Coordinates)
        return given, traced.to_rows(X, dtype) if sparse else Dense.holding(X.astype(dtype))
    size, dense = X.shape[0] * X.shape[1], None
    if isinstance(X, np.ndarray):
        if _is_full(X):
            borrow &= X.dtype == dtype == np.float64 and X.flags.forc and X.flags.aligned
            if borrow and ingest.is_clean(X):
                return X, Dense.holding(X)
            huge = size > limits.MAX_ENTRIES  # Compressed rows could not stand in for it.
            dense = (host if huge else ingest).dense_from_array(X, dtype)
    else:
        X = host.to_csr(X)
        if _WORTH_CONVERTING <= size <= min(X.indices.size / _BECOMES_DENSE, limits.MAX_ENTRIES):
            dense = host.to_dense(X, dtype)
    return X, dense or _compressed(X, dtype, or_blocks)


def _is_full(X: np.ndarray) -> bool:
    sample = X[:: -(-len(X) // min(4 + 2**14 // X.shape[1], 61))]
    return bool(np.count_nonzero(sample) >= _STAYS_DENSE * sample.size)


def to_flat(rows: Dense) -> Dense:
    """As the native kernels read it. That is a copy, unless the rows already lie so."""
    if rows.flat:
        return rows
    X, d = rows.values, rows.shape[1]
    if checks.is_traced(X):
        values = jax.numpy.pad(X.astype(rows.dtype), ((0, 0), (0, stride(d) - d))).ravel()
    elif X.dtype == rows.dtype and stride(d) == d and isinstance(X, jax.Array):
        values = np.asarray(X).ravel()  # type: ignore[assignment]
    else:
        given: Any = np.asarray(X)
        quick = X.dtype == rows.dtype and not rows.is_huge
        copy = ingest.dense_from_array(given, rows.dtype) if quick else None
        values = (copy or host.dense_from_array(given, rows.dtype)).values
    return rows.replace(values=values, flat=True)


def to_rows(X: Any) -> Rows:
    """The same, for a caller that reads no other layout."""
    if isinstance(X, Dense):
        return _from_dense(X)
    X, dtype = _checked(X)
    if checks.is_traced(X):
        return traced.to_rows(X, dtype)
    return _compressed(X, dtype, or_blocks=False)


def _from_dense(dense: Dense) -> Rows:
    if checks.is_traced(dense):
        return traced.to_rows(dense.matrix(), dense.dtype)
    matrix = jax.tree.map(np.asarray, dense).matrix()
    host.check_array_entries(matrix)
    # Centring may have taken a value past the limit.
    return ingest.from_array(matrix, dense.dtype, limit=np.inf) or to_rows(matrix)


def _compressed(X: Any, dtype: np.dtype, or_blocks: bool = True) -> Any:
    if isinstance(X, np.ndarray) and not or_blocks:
        host.check_array_entries(X)
    if isinstance(X, np.ndarray) and (rows := ingest.from_array(X, dtype)):
        return rows
    csr = host.to_csr(X)
    if csr.indices.size > limits.MAX_ENTRIES and or_blocks:
        return host.to_blocks(csr, dtype)
    limits.check_entries(csr.indices.size)
    return host.to_rows(csr, dtype)


def _checked(X: Any) -> tuple[Any, np.dtype]:
    """An array, a SciPy matrix or Coordinates, and the dtype in which to work."""
    if not (sp.issparse(X) or _is_jax_sparse(X) or checks.is_traced(X)):
        X = np.asarray(checks.unmasked("X", X))
    elif isinstance(X, list | tuple):
        X = jax.numpy.asarray(X)
    limits.check_shape(X.shape)
    dtype = working_dtype(X.dtype)
    return _coordinates(X) if _is_jax_sparse(X) else X, dtype


def _is_jax_sparse(X: Any) -> bool:
    return type(X).__name__ in ("BCOO", "BCSR")  # Importing the classes would slow every start.


def _coordinates(X: Any) -> traced.Coordinates:
    if hasattr(X, "to_bcoo"):
        X = X.to_bcoo()
    if X.n_batch or X.n_dense:
        X = X.update_layout(n_batch=0, n_dense=0)
    return traced.Coordinates(X.indices, X.data, X.shape)


def working_dtype(dtype: Any) -> np.dtype:
    if not jax.numpy.can_cast(dtype, np.longdouble):
        raise TypeError(f"X must hold real numbers, not {dtype}")
    narrow = jax.numpy.issubdtype(dtype, np.floating) and dtype.itemsize <= 4
    return np.dtype(np.float32 if narrow else jax.dtypes.canonicalize_dtype(np.float64))
