"""The columns as the solver takes them: in float64, with LIBLINEAR's bias if that is asked for."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._data.host import to_csr
from sagapp_jax._data.rows import check_shape
from sagapp_jax._system import ram


class Model(NamedTuple):
    """Weights of shape (d,) or (d, classes), with their intercept."""

    w: Any
    intercept: Any


class Design(NamedTuple):
    """With a `bias`, the matrix has one more column, of that value, in place of the intercept."""

    matrix: Any
    fit_intercept: bool
    options: dict[str, Any]  # The keywords of `make_problem` that are about the columns.
    bias: float = 0.0

    @staticmethod
    def of(X: Any, fit_intercept: bool, **options: Any) -> "Design":
        X = to_csr(X) if sp.issparse(X) else X
        return Design(X.astype(np.float64, copy=False), fit_intercept, options)

    @property
    def columns(self) -> int:
        """Those of the user's X."""
        return self.matrix.shape[1] - bool(self.bias)

    def with_bias(self, bias: float) -> "Design":
        """LIBLINEAR's intercept, which is penalised, and on no scale but its own."""
        if not self.fit_intercept:
            return self
        X, options = self.matrix, dict(self.options)
        parts = [X, np.full((X.shape[0], 1), float(bias))]
        if options.get("penalty_factor") is not None:
            options["penalty_factor"] = np.append(options["penalty_factor"], 1)
        if options.get("standardize"):
            options["standardize"] = np.arange(self.columns + 1) < self.columns
        X = sp.hstack(parts, "csr") if sp.issparse(X) else np.hstack(parts)
        return Design(X, False, options, bias)

    def inner(self, model: Any) -> Any:
        """For the solver, a bias is one more weight."""
        if model is None or not self.bias:
            return model
        return Model(np.append(model.w, model.intercept / self.bias), 0.0)

    def outer(self, w: np.ndarray, intercept: Any) -> Model:
        return Model(w[: self.columns].copy(), self.bias * w[-1] if self.bias else intercept)


def check_size(X: Any, margins: int = 1) -> None:
    """Must come before anything that has a number for each column."""
    check_shape(X.shape)
    ram.check_fit(X.shape, np.dtype(np.float64), margins)
