"""Logistic regression as a task for the solver: classes, their weights, and the best constant."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from sagapp_jax._rules.limits import check_classes
from sagapp_jax.sklearn._design import Design, check_size
from sagapp_jax.sklearn._estimator import row_weights
from sagapp_jax.sklearn._fitting import Fit, Model, Settings, Task, fit_path

_NEVER = -100.0  # The intercept of a class with no weight, whose best one is minus infinity.


class Targets(NamedTuple):
    """The labels as indices into `classes`, with sample weights times class weights."""

    classes: np.ndarray
    codes: np.ndarray
    weights: np.ndarray

    @property
    def margins(self) -> int:
        return 1 if len(self.classes) == 2 else len(self.classes)


def encode(X: Any, y: np.ndarray, sample_weight: Any, class_weight: Any) -> Targets:
    check_classification_targets(y)
    classes = np.unique(y)  # Asking for the inverse would sort all the labels.
    codes = (y != classes[0]).astype(np.intp) if len(classes) == 2 else classes.searchsorted(y)
    if len(classes) < 2:
        raise ValueError(f"y needs at least 2 classes, but has only one class: {classes[0]}")
    check_classes(len(classes), len(y))
    check_size(X, 1 if len(classes) == 2 else len(classes))
    weights = row_weights(sample_weight, X)
    if class_weight is not None:
        with np.errstate(divide="ignore"):
            factors = compute_class_weight(
                class_weight, classes=classes, y=y, sample_weight=weights
            )
        factors = np.where(np.bincount(codes, weights) > 0, factors, 0)
        if not (np.isfinite(factors).all() and factors.min() >= 0 and factors.max() > 0):
            raise ValueError(
                f"class_weight must be finite, not negative and not all zero, not {class_weight}"
            )
        weights = weights * factors[codes]
    return Targets(classes, codes, weights)


def fit_classes(
    design: Design,
    targets: Targets,
    alphas: Any,
    l1_ratio: float,
    settings: Settings,
    start: Model | None = None,
) -> list[Fit]:
    """One fit for each alpha = 1/C. Its weights have `targets.margins` columns."""
    (_, codes, weights), d = targets, design.columns
    totals = np.bincount(codes, weights)
    if not totals.any():
        raise ValueError("every training row has a weight of zero, so there is nothing to fit")
    strengths = np.atleast_1d(alphas) / totals.sum()
    fitted = totals > 0 if design.fit_intercept else np.ones(totals.size, bool)
    shares = totals[fitted] / totals.sum() if design.fit_intercept else fitted / totals.size
    logs, binary = np.log(shares), targets.margins == 1
    if shares.size == 1:
        intercept = np.where(fitted, 0, _NEVER)
        model = Model(np.zeros((d, targets.margins)), np.diff(intercept) if binary else intercept)
        return [Fit(model, 0.0, 1, None) for _ in strengths]

    # A class that is left out has only rows of weight zero, which any label suits.
    codes = np.maximum(np.cumsum(fitted) - 1, 0)[codes]
    kept: Any = 0 if binary else fitted
    if binary:
        loss, null = "logistic", Model(np.zeros(d), logs[1] - logs[0])
    else:
        loss, null = "multinomial", Model(np.zeros((d, logs.size)), logs - logs.mean())
    if start is not None:
        start = Model(start.w[:, kept], start.intercept[kept])
    elif settings.options["max_epochs"] == 0:  # In scikit-learn, even the intercept is then zero.
        start = Model(null.w, np.zeros_like(null.intercept))

    def widened(fit: Fit) -> Fit:
        w, intercept = np.zeros((d, targets.margins)), np.full(targets.margins, _NEVER)
        w[:, kept], intercept[kept] = fit.model
        if not binary:
            intercept[kept] -= intercept[kept].mean()
        return fit._replace(model=Model(w, intercept))

    task = Task(loss, codes, weights, null, {})
    penalties = {"l1": l1_ratio * strengths, "l2": (1 - l1_ratio) * strengths}
    return [widened(fit) for fit in fit_path(design, task, penalties, settings, start)]
