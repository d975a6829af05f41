"""`Ridge` and `RidgeClassifier`."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.preprocessing import LabelBinarizer
from sklearn.utils.multiclass import is_multilabel, unique_labels
from sklearn.utils.validation import column_or_1d

from sagapp_jax._rules import checks, limits
from sagapp_jax.sklearn._classes import Classifier, by_class
from sagapp_jax.sklearn._estimator import FLOAT, SOLVER, Estimator, check_size, dense, row_weights
from sagapp_jax.sklearn._settings import Settings

_EXACT = 1e-7  # Its square is near the limit of rounding.


@dataclass(eq=False, repr=False, kw_only=True)
class _Ridge(Estimator):
    alpha: Any = field(default=1.0, kw_only=False)
    max_iter: int | None = None
    solver: str = "auto"
    positive: bool = False
    random_state: Any = None
    copy_X: bool = True

    def _fit(self, X: Any, y: np.ndarray, weights: np.ndarray) -> Self:
        alphas, count = np.ravel(self.alpha), y.size // len(y)
        if alphas.size not in (1, count):
            raise ValueError(f"alpha has {alphas.size} values, but there are {count} targets")
        alphas = checks.non_negative_array("alpha", alphas, alphas.shape, FLOAT)
        self._keep(self._fit_each(X, y, weights, {"l2": alphas / weights.sum()}), X, y)
        self.solver_, self.n_iter_ = SOLVER, np.array(self.n_iter_, np.int32, ndmin=1)
        return self

    def _settings(self, X: Any) -> Settings:
        exact = self.solver in ("svd", "cholesky") or (self.solver == "auto" and not sp.issparse(X))
        return super()._settings(X)._replace(tol=min(self.tol, _EXACT) if exact else self.tol)


class Ridge(_Ridge, linear_model.Ridge):
    """Least squares with an ℓ2 penalty. Each column of a 2-D y is fitted on its own.

    It minimises Σ sᵢ·(xᵢ·w + b − yᵢ)² + alpha·‖w‖². Arguments and attributes that are not listed
    are `ElasticNet`'s.

    Args:
        alpha: The strength of the penalty, or one for each target.
        solver: "svd" and "cholesky" are exact in scikit-learn, as is "auto" for a dense X, so with
            those `tol` is at most 1e-7. It has no other effect.

    Attributes:
        dual_gap_: A bound on the objective's excess over its optimum, divided by 2·Σ sᵢ.

    >>> Ridge(alpha=2).fit([[-1], [0], [1]], [-2, 0, 2]).coef_.round(2).tolist()
    [1.0]
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame."""
        X, y = self._validated(X, y, multi_output=True, y_numeric=True)
        return self._fit(X, dense(y), row_weights(sample_weight, X))


@dataclass(eq=False, repr=False, kw_only=True)
class RidgeClassifier(_Ridge, Classifier, linear_model.RidgeClassifier):
    """`Ridge` on targets of +1 for a class and −1 for the rest. Two classes need one fit.

    y may also be a matrix of indicators, with several labels to a row.

    Args:
        class_weight: A dict by label, or "balanced".

    >>> RidgeClassifier().fit([[0], [1], [3]], ["a", "a", "b"]).predict([[4]]).tolist()
    ['b']
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame."""
        X, y = self._validated(X, y, multi_output=True)
        multilabel = is_multilabel(y)
        y = y if multilabel else column_or_1d(y, warn=True)
        classes = unique_labels(y)
        limits.check_classes(len(classes), X.shape[0])
        check_size(X, len(classes))
        weights = row_weights(sample_weight, X)
        for labels in dense(y).T if multilabel else [y]:
            # Unlike the other classifiers, it balances the classes' counts and not their weights.
            weights = weights * by_class(np.ones(len(labels)), self.class_weight, labels)
        self.classes_, self._multilabel = classes, multilabel
        return self._fit(X, dense(LabelBinarizer(neg_label=-1).fit_transform(y)), weights)

    def predict(self, X: Any) -> np.ndarray:
        """A class for each row, or a row of indicators if the fit had those."""
        margins = self.decision_function(X)
        if self._multilabel:
            return (margins > 0).astype(int)
        return self.classes_[margins.argmax(axis=1) if margins.ndim > 1 else (margins > 0) * 1]
