"""The matrix as the solver likes it: in float64, with LIBLINEAR's bias if that is asked for."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._data.host import to_csr
from sagapp_jax._data.rows import check_shape
from sagapp_jax._system import ram


class Design(NamedTuple):
    """With a `bias`, the matrix has one more column, of that value, in place of the intercept."""

    matrix: Any
    fit_intercept: bool
    bias: float = 0.0

    @property
    def columns(self) -> int:
        """Those of the user's X."""
        return self.matrix.shape[1] - bool(self.bias)


def check_size(X: Any, margins: int = 1) -> None:
    """Must come before anything that has a number for each column."""
    check_shape(X.shape)
    ram.check_fit(X.shape, np.dtype(np.float64), margins)


def prepare(X: Any, fit_intercept: bool) -> Design:
    X = to_csr(X) if sp.issparse(X) else X
    return Design(X.astype(np.float64, copy=False), fit_intercept)


def with_bias(X: Any, bias: float) -> Design:
    """LIBLINEAR's intercept, which is penalised."""
    parts = [prepare(X, False).matrix, np.full((X.shape[0], 1), float(bias))]
    return Design(sp.hstack(parts, "csr") if sp.issparse(X) else np.hstack(parts), False, bias)


def mean(values: np.ndarray, weights: np.ndarray) -> Any:
    """Exact for constant values, whose rounding errors the solver would otherwise fit."""
    first = values[np.argmax(weights)].astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        shares = weights / weights.sum() * (values - first).T  # BLAS's threads would spin.
        return first + shares.sum(axis=-1)
