"""`QuantileRegressor`."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

from sklearn import linear_model

from sagapp_jax.sklearn._estimator import Estimator, dense, row_weights


@dataclass(eq=False, repr=False, kw_only=True)
class QuantileRegressor(Estimator, linear_model.QuantileRegressor):
    """A linear model of a quantile q, with an ℓ1 penalty.

    With rᵢ = yᵢ − xᵢ·w − b, it minimises Σ sᵢ·max(q·rᵢ, (q − 1)·rᵢ) / Σ sᵢ + alpha·‖w‖₁. Arguments
    and attributes that are not listed are `ElasticNet`'s.

    Args:
        quantile: q, between 0 and 1.
        solver: Has no effect, nor has `solver_options`. `tol` and `max_iter` take their place.
        tol: The fit stops at a gap of tol^1.5·F. The original is exact, hence the default.

    >>> X, y = [[0], [1], [2], [3], [4]], [0, 1, 50, 3, 4]
    >>> QuantileRegressor(alpha=0.01).fit(X, y).coef_.round(2).tolist()
    [1.0]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = (
        linear_model.QuantileRegressor._parameter_constraints
        | {name: linear_model.Lasso._parameter_constraints[name] for name in ("tol", "max_iter")}
    )

    quantile: float = 0.5
    alpha: float = 1.0
    tol: float = 1e-7
    solver: str = "highs"
    solver_options: dict[str, Any] | None = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame."""
        X, y = self._validated(X, y, y_numeric=True)
        y, weights = dense(y), row_weights(sample_weight, X)
        task = self._task(X, y, weights, loss="quantile", quantile=self.quantile)
        self._keep([task.fit({"l1": self.alpha})], X, y)
        return self
