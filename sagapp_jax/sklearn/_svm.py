"""`LinearSVC` and `LinearSVR`."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from sklearn import svm

from sagapp_jax.sklearn._classes import Classifier, encode
from sagapp_jax.sklearn._estimator import Estimator, dense, row_weights, stacked
from sagapp_jax.sklearn._settings import warn_of_failures


@dataclass(eq=False, repr=False, kw_only=True)
class _SupportVectors(Estimator):
    C: float = 1.0
    intercept_scaling: float = 1.0
    dual: bool | str = "auto"
    verbose: int = 0
    random_state: Any = None

    def _fit(self, X: Any, targets: Any, penalty: str, **options: Any) -> Self:
        """Fits each pair of labels and weights as LIBLINEAR does."""
        options |= {"loss": self.loss, "bias": self.intercept_scaling}
        fits = [
            self._task(X, y, weights, **options).fit({penalty: 1 / (self.C * weights.sum())})
            for y, weights in targets
        ]
        self.coef_, intercepts = stacked(fits, X.dtype)
        self.intercept_ = intercepts if self.fit_intercept else 0.0
        self.n_iter_, self.dual_gap_ = max(x.epochs for x in fits), max(x.gap for x in fits)
        warn_of_failures([fit.failure for fit in fits])
        return self


@dataclass(eq=False, repr=False, kw_only=True)
class LinearSVC(_SupportVectors, Classifier, svm.LinearSVC):
    """A linear support vector classifier. From three classes on, each is fitted against the rest.

    It minimises C·Σ sᵢ·ℓᵢ + ‖w‖²/2, or + ‖w‖₁. As in LIBLINEAR, the intercept is penalised too.
    Arguments that are not listed are `LogisticRegression`'s.

    Args:
        penalty: "l2" or "l1". Either goes with either loss.
        loss: "hinge", max(0, 1 − y·z), or "squared_hinge".
        multi_class: "ovr". "crammer_singer" is refused.
        class_weight: A dict by label, or "balanced". The rest, against a class, are not weighted.

    Attributes:
        coef_: Of shape (1, d) for two classes, and otherwise (classes, d).
        n_iter_: The most epochs that a class took.
        dual_gap_: The largest bound on an objective's excess over its optimum, divided by C·Σ sᵢ.

    >>> LinearSVC(loss="hinge").fit([[-2], [2]], ["a", "b"]).coef_.round(2).tolist()
    [[0.5]]
    """

    penalty: str = field(default="l2", kw_only=False)
    loss: str = field(default="squared_hinge", kw_only=False)
    multi_class: str = "ovr"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame."""
        if self.multi_class == "crammer_singer":
            raise ValueError(
                "multi_class='crammer_singer' is not supported: use 'ovr', or LogisticRegression "
                "for one joint model of all the classes"
            )
        X, y = self._validated(X, y)
        self.classes_, codes, weights = encode(X, y, sample_weight, self.class_weight)
        binary = len(self.classes_) == 2
        rest = weights if binary else row_weights(sample_weight, X)
        sides = (codes == k for k in range(binary, len(self.classes_)))
        return self._fit(X, ((own, np.where(own, weights, rest)) for own in sides), self.penalty)


@dataclass(eq=False, repr=False, kw_only=True)
class LinearSVR(_SupportVectors, svm.LinearSVR):
    """Linear support vector regression: it minimises C·Σ sᵢ·ℓᵢ + ‖w‖²/2.

    The intercept is penalised too. Other arguments and attributes are `LinearSVC`'s.

    Args:
        epsilon: The residual within which the loss is zero.
        loss: "epsilon_insensitive", max(0, abs(y − z) − epsilon), or "squared_epsilon_insensitive".

    >>> LinearSVR(epsilon=0.5).fit([[-1], [1]], [-2, 2]).coef_.round(2).tolist()
    [1.5]
    """

    epsilon: float = 0.0
    loss: str = "epsilon_insensitive"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame."""
        X, y = self._validated(X, y, y_numeric=True)
        self._fit(X, [(dense(y), row_weights(sample_weight, X))], "l2", epsilon=self.epsilon)
        self.coef_ = self.coef_[0]
        return self
