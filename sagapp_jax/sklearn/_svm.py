"""`LinearSVC` and `LinearSVR`."""

from typing import Any, Self

import numpy as np
from sklearn import svm

from sagapp_jax.sklearn import _classes, _targets
from sagapp_jax.sklearn._estimator import Classifier, Estimator, row_weights
from sagapp_jax.sklearn._fitting import MAX_ITER, Fit, Settings, warn_of_failures
from sagapp_jax.sklearn._task import Task


def _fit(model: Any, X: Any, targets: Any, penalty: str, **options: Any) -> list[Fit]:
    """Fits each pair of labels and weights as LIBLINEAR does. Sets all attributes but `coef_`."""
    design = model._design(X).with_bias(model.intercept_scaling)
    settings = Settings.of(model.tol, model.max_iter, model.random_state, model.verbose)
    fits = [
        Task.of(design, model.loss, y, s, **options).fit(
            {penalty: 1 / (model.C * s.sum())}, settings
        )
        for y, s in targets
    ]
    intercepts = np.array([fit.model.intercept for fit in fits], X.dtype)
    model.intercept_ = intercepts if model.fit_intercept else 0.0
    model.n_iter_, model.dual_gap_ = max(fit.epochs for fit in fits), max(fit.gap for fit in fits)
    return fits


class LinearSVC(Classifier, svm.LinearSVC):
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

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        dual: bool | str = "auto",
        tol: float = 1e-4,
        C: float = 1.0,
        multi_class: str = "ovr",
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: dict[Any, float] | str | None = None,
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int = MAX_ITER,
        penalty_factor: Any = None,
        standardize: bool = False,
        categorical: Any = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame."""
        if self.multi_class == "crammer_singer":
            raise ValueError(
                "multi_class='crammer_singer' is not supported: use 'ovr', or LogisticRegression "
                "for one joint model of all the classes"
            )
        X, y = self._validated(X, y)
        classes, codes, weights = _classes.encode(X, y, sample_weight, self.class_weight)
        binary = len(classes) == 2
        rest = weights if binary else row_weights(sample_weight, X)
        sides = (codes == k for k in range(binary, len(classes)))
        fits = _fit(self, X, ((own, np.where(own, weights, rest)) for own in sides), self.penalty)
        self.classes_, self.coef_ = classes, np.array([fit.model.w for fit in fits], X.dtype)
        warn_of_failures(fits)
        return self


class LinearSVR(Estimator, svm.LinearSVR):
    """Linear support vector regression: it minimises C·Σ sᵢ·ℓᵢ + ‖w‖²/2.

    The intercept is penalised too. Other arguments and attributes are `LinearSVC`'s.

    Args:
        epsilon: The residual within which the loss is zero.
        loss: "epsilon_insensitive", max(0, abs(y − z) − epsilon), or "squared_epsilon_insensitive".

    >>> LinearSVR(epsilon=0.5).fit([[-1], [1]], [-2, 2]).coef_.round(2).tolist()
    [1.5]
    """

    def __init__(
        self,
        *,
        epsilon: float = 0.0,
        tol: float = 1e-4,
        C: float = 1.0,
        loss: str = "epsilon_insensitive",
        fit_intercept: bool = True,
        intercept_scaling: float = 1.0,
        dual: bool | str = "auto",
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int = MAX_ITER,
        penalty_factor: Any = None,
        standardize: bool = False,
        categorical: Any = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame."""
        X, y = self._validated(X, y, y_numeric=True)
        target = _targets.dense(y), row_weights(sample_weight, X)
        fits = _fit(self, X, [target], "l2", epsilon=self.epsilon)
        self.coef_ = fits[0].model.w.astype(X.dtype)
        warn_of_failures(fits)
        return self
