"""Classes and their weights, and logistic regression as a task for the solver."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.multiclass import check_classification_targets

from sagapp_jax._problem.samples import class_weighted
from sagapp_jax._rules.limits import check_classes
from sagapp_jax.sklearn._design import Design, Model, check_size
from sagapp_jax.sklearn._estimator import row_weights
from sagapp_jax.sklearn._fitting import Fit, Settings
from sagapp_jax.sklearn._targets import elastic
from sagapp_jax.sklearn._task import Penalties, Task


class Targets(NamedTuple):
    """The labels as indices into `classes`, with sample weights times class weights."""

    classes: np.ndarray
    codes: np.ndarray
    weights: np.ndarray

    @property
    def margins(self) -> int:
        return 1 if len(self.classes) == 2 else len(self.classes)

    @property
    def totals(self) -> np.ndarray:
        return np.bincount(self.codes, self.weights)

    def penalties(self, alphas: Any, l1_ratio: float) -> Penalties:
        """For alpha = 1/C."""
        return elastic(alphas / self.totals.sum(), l1_ratio)

    def task(self, design: Design) -> Task:
        totals, d, null = self.totals, design.columns, None
        shares = totals / totals.sum() if design.fit_intercept else np.full(totals.size, 0.5)
        if shares.all() and self.margins == 1:
            null = Model(np.zeros(d), np.log(shares[1]) - np.log(shares[0]))
        elif shares.all():
            null = Model(np.zeros((d, shares.size)), np.log(shares) - np.log(shares).mean())
        loss = "logistic" if self.margins == 1 else "multinomial"
        return Task.of(design, loss, self.codes, self.weights, null)


def encode(X: Any, y: np.ndarray, sample_weight: Any, class_weight: Any) -> Targets:
    check_classification_targets(y)
    classes = np.unique(y)  # Asking for the inverse would sort all the labels.
    codes = (y != classes[0]).astype(np.intp) if len(classes) == 2 else classes.searchsorted(y)
    if len(classes) < 2:
        raise ValueError(f"y needs at least 2 classes, but has only one class: {classes[0]}")
    check_classes(len(classes), len(y))
    check_size(X, 1 if len(classes) == 2 else len(classes))
    return Targets(classes, codes, by_class(row_weights(sample_weight, X), class_weight, y))


def by_class(weights: np.ndarray, class_weight: Any, y: np.ndarray) -> np.ndarray:
    """A dict that names every class may name more, as it does when a fold lacks one."""
    if not class_weight:
        return weights
    if isinstance(class_weight, dict) and set(labels := np.unique(y).tolist()) <= set(class_weight):
        class_weight = {label: class_weight[label] for label in labels}
    if not (weights := class_weighted(weights, class_weight, y, len(y), keep_sum=True)).any():
        raise ValueError(f"class_weight must not be zero for every class, but is {class_weight}")
    return weights


def fit_classes(task: Task, penalties: Penalties, settings: Settings, start: Model | None) -> Fit:
    """The weights of the start and of the fit have a column even for two classes."""
    shape = task.problem.margin_shape
    if start is None and settings.options["max_epochs"] == 0:  # Even the intercept is then zero.
        start = Model(np.zeros((task.design.columns, *shape)), np.zeros(shape))
    start = start and Model(start.w.reshape(-1, *shape), start.intercept.reshape(shape))
    fit = task.fit(penalties, settings, start)
    w, intercept = fit.model
    return fit._replace(model=Model(w.reshape(len(w), -1), np.ravel(intercept)))
