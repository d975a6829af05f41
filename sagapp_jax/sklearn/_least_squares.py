"""`ElasticNet` and `Lasso`."""

from typing import Any, Self

from sklearn import linear_model

from sagapp_jax.sklearn import _design, _paths, _targets
from sagapp_jax.sklearn._estimator import Estimator, row_weights
from sagapp_jax.sklearn._fitting import (
    MAX_ITER,
    Fit,
    Settings,
    previous_model,
    warn_of_failures,
)


class _LeastSquares(Estimator):
    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame. Input is always checked."""
        X, y = self._validated(X, y, multi_output=True, y_numeric=True)
        y, options = _targets.dense(y), {"positive": getattr(self, "positive", False)}
        fits = self._fits(
            _design.prepare(X, self.fit_intercept),
            _targets.Target(y, row_weights(sample_weight, X), options),
            Settings.of(self.tol, self.max_iter, self.random_state),
            previous_model(self, (y.size // len(y), X.shape[1])),
        )
        self.__dict__.update(_targets.attributes(fits, y, X.dtype, self.fit_intercept))
        warn_of_failures(fits)
        return self

    def _fits(
        self, design: _design.Design, target: _targets.Target, settings: Settings, last: Any
    ) -> list[Fit]:
        penalties = {"l1": self.alpha * self.l1_ratio, "l2": self.alpha * (1 - self.l1_ratio)}
        return _targets.fit_each(design, target, penalties, settings, last)


class ElasticNet(_LeastSquares, linear_model.ElasticNet):
    """Least squares with ℓ1 and ℓ2 penalties. Each column of a 2-D y is fitted on its own.

    With r = `l1_ratio`, it minimises Σ sᵢ·(xᵢ·w + b − yᵢ)² / (2·Σ sᵢ) + alpha·(r·‖w‖₁ +
    (1 − r)·‖w‖²/2). `sparse_coef_` is scikit-learn's own.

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

    path = staticmethod(_paths.enet_path)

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
        self._keep(locals())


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
        self._keep(locals() | {"l1_ratio": 1.0})
