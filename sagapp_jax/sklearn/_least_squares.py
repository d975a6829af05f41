"""`ElasticNet` and `Lasso`."""

from typing import Any, Self

import numpy as np
from sklearn import linear_model
from sklearn.utils.validation import _check_sample_weight, validate_data

from sagapp_jax.sklearn import _design, _targets
from sagapp_jax.sklearn._fitting import MAX_ITER, Model, Settings, previous_model, warn_of_failures
from sagapp_jax.sklearn._pickling import Versioned


class ElasticNet(linear_model.ElasticNet, Versioned):
    """Least squares with ℓ1 and ℓ2 penalties. Each column of a 2-D y is fitted on its own.

    With r = `l1_ratio`, it minimises Σ sᵢ·(xᵢ·w + b − yᵢ)² / (2·Σ sᵢ) + alpha·(r·‖w‖₁ +
    (1 − r)·‖w‖²/2). Prediction and `sparse_coef_` are scikit-learn's own.

    Args:
        alpha: The strength of the penalty.
        l1_ratio: The share of it that is ℓ1.
        fit_intercept: Whether to fit b.
        max_iter: The most epochs.
        tol: The fit stops at a duality gap of tol²·F(0), and warns if it cannot prove tol·F(0).
        warm_start: Whether to start from the last fit.
        positive: Whether the coefficients must not be negative.
        random_state: Seeds the order of the rows. None is a fixed order.
        precompute: Has no effect, nor have `selection` and `copy_X`. X is never changed.

    Attributes:
        coef_: Of shape (d,), or (targets, d).
        intercept_: A number, or one for each target. So are the next two.
        n_iter_: The epochs taken.
        dual_gap_: A bound on the objective's excess over its optimum.

    >>> ElasticNet(alpha=0.5).fit([[-1], [0], [1]], [-2, 0, 2]).coef_.round(2).tolist()
    [1.18]
    """

    path = staticmethod(_targets.path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int = MAX_ITER,
        copy_X: bool = True,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.copy_X = copy_X
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.random_state = random_state
        self.selection = selection

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame. Input is always checked."""
        self._validate_params()
        X, y = validate_data(self, X, y, multi_output=True, **_targets.ACCEPTED)
        _design.check_size(X)
        weights = _check_sample_weight(sample_weight, X, dtype=np.float64, ensure_non_negative=True)
        columns = _targets.dense(y).reshape(X.shape[0], -1).T
        last = previous_model(self, (len(columns), X.shape[1]))
        design = _design.prepare(X, self.fit_intercept)
        settings = Settings.of(self.tol, self.max_iter, self.random_state)
        penalty = _targets.Penalty(self.alpha, self.l1_ratio, self.positive)
        fits = []
        for k, column in enumerate(columns):
            start = None if last is None else Model(last.w[:, k], last.intercept[k])
            fits += _targets.fit_target(design, column, weights, penalty, settings, start)

        each: Any = 0 if len(fits) == 1 else slice(None)
        self.coef_ = np.array([fit.model.w for fit in fits], X.dtype)[each]
        intercepts = np.array([fit.model.intercept for fit in fits], X.dtype)
        self.intercept_ = intercepts.reshape(y.shape[1:])[()] if self.fit_intercept else 0.0
        self.n_iter_ = [fit.epochs for fit in fits][each]
        self.dual_gap_ = np.array([fit.gap for fit in fits])[each]
        warn_of_failures(fits)
        return self


class Lasso(ElasticNet, linear_model.Lasso):
    """Least squares with an ℓ1 penalty: `ElasticNet` with `l1_ratio=1`.

    >>> Lasso(alpha=0.1).fit([[-1], [0], [1]], [-1, 0, 1]).coef_.round(2).tolist()
    [0.85]
    """

    _parameter_constraints = linear_model.Lasso._parameter_constraints

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = 1.0
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
