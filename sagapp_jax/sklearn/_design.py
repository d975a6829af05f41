"""The matrix as the solver likes it: float64 rows, with the dense columns centred."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax import _checks, _memory
from sagapp_jax._data.host import to_csr
from sagapp_jax._data.rows import check_shape


class Design(NamedTuple):
    """The user's X is `matrix + shift`. An intercept absorbs the shift exactly.

    With a `bias`, the matrix has one more column, of that value, which stands for the intercept.
    """

    matrix: Any
    shift: np.ndarray
    fit_intercept: bool
    bias: float = 0.0


def check_size(X: Any, margins: int = 1) -> None:
    """Must come before anything that has a number for each column."""
    check_shape(X.shape)
    _memory.check_fit(X.shape, np.dtype(np.float64), margins)


def prepare(X: Any, weights: np.ndarray, fit_intercept: bool) -> Design:
    """Centres the columns that are over half full, which at most doubles their entries.

    Only such a column can have a mean above its spread, which makes it nearly collinear with the
    intercept and with its like. `X` is left as it is.
    """
    shift = np.zeros(X.shape[1])
    X = to_csr(X) if sp.issparse(X) else X
    dense = _dense_columns(X) if fit_intercept else np.zeros(0, int)
    if dense.size:
        block = X[:, dense].toarray() if sp.issparse(X) else X[:, dense]
        shift[dense] = mean(block, weights)
        # make_problem refuses a huge value, and should name its row.
        shift[~(np.abs(shift) < _checks.largest_value(shift.dtype) / len(weights))] = 0
    if not sp.issparse(X):
        return Design(_compressed(X - shift), shift, fit_intercept)
    X = sp.csr_array(X, dtype=np.float64)
    if dense.size:
        n = X.shape[0]
        parts = np.tile(shift[dense], n), np.tile(dense, n), dense.size * np.arange(n + 1)
        X = X - sp.csr_array(parts, X.shape)
    return Design(X, shift, fit_intercept)


def with_bias(X: Any, bias: float) -> Design:
    """LIBLINEAR's intercept, which is penalised, and so could not absorb a shift."""
    column = sp.csr_array(np.full((X.shape[0], 1), float(bias)))
    matrix = sp.hstack([prepare(X, np.ones(0), False).matrix, column], format="csr")
    return Design(matrix, np.zeros(matrix.shape[1]), False, bias)


def mean(values: np.ndarray, weights: np.ndarray) -> Any:
    """Exact for a constant column, whose rounding errors the solver would otherwise fit."""
    first = values[np.argmax(weights)].astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        return first + (weights / weights.sum()) @ (values - first)


def _dense_columns(X: Any) -> np.ndarray:
    n, d = X.shape
    if not sp.issparse(X):
        return np.flatnonzero(2 * np.count_nonzero(X, axis=0) > n)
    if _is_one_hot(X):
        return np.zeros(0, int)
    indices = X.indices[(X.indices >= 0) & (X.indices < d)]  # make_problem names any others.
    return np.flatnonzero(2 * np.bincount(indices, minlength=d) > n)


def _is_one_hot(X: Any) -> bool:
    """Rows of several equal values are stored and read far more cheaply than centred ones."""
    changes = np.ones(X.data.size + 1, bool)
    changes[1:-1] = X.data[1:] != X.data[:-1]
    changes[X.indptr.clip(0, X.data.size)] = False
    return X.data.size > X.shape[0] and not changes.any()


def _compressed(X: np.ndarray) -> Any:
    """Several times as fast as SciPy's conversion, which goes through coordinates."""
    stored = X != 0
    indptr = np.append(0, np.cumsum(np.count_nonzero(stored, axis=1)))
    index = np.int32 if max(indptr[-1], X.shape[1]) < 2**31 else np.int64
    columns = np.broadcast_to(np.arange(X.shape[1], dtype=index), X.shape)
    return sp.csr_array((X[stored], columns[stored], indptr.astype(index)), X.shape)
