"""Scores a fold's model as the installed scikit-learn's `LogisticRegressionCV` would."""

import copy
import inspect
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn import get_config
from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import get_routing_for_object

from sagapp_jax.sklearn._classes import Targets
from sagapp_jax.sklearn._estimator import BEFORE_1_10


class Scoring(NamedTuple):
    """A scorer, with the labels that it is shown and its keywords, for all the rows."""

    scorer: Any
    classes: np.ndarray
    y: np.ndarray
    params: dict[str, Any]

    @classmethod
    def of(cls, estimator: Any, targets: Targets, params: dict[str, Any]) -> Self:
        """From 1.10 on, a metric sees the classes' numbers, and their weights too."""
        scorer = get_scorer(
            "accuracy" if estimator.scoring in (None, "warn") else estimator.scoring
        )
        classes = targets.classes
        if not BEFORE_1_10 and not _may_name_labels(scorer):
            classes = np.arange(len(classes))
        if not BEFORE_1_10 and estimator.class_weight is not None and _takes_weights(scorer):
            params = {**params, "sample_weight": targets.weights}
        return cls(_told_of(classes, scorer), classes, classes[targets.codes], params)

    def score(self, model: Any, X: Any, rows: Any) -> float:
        """`X` holds just these rows."""
        params = {
            name: np.asarray(x)[rows] if np.shape(x)[:1] == self.y.shape else x
            for name, x in self.params.items()
        }
        return float(self.scorer(model, X, self.y[rows], **params))


def _may_name_labels(scorer: Any) -> bool:
    """The user's own code, or a label among the keywords, would misread numbered classes."""
    module = getattr(getattr(scorer, "_score_func", None), "__module__", "")
    if not module.startswith("sklearn.metrics."):
        return True
    return any(scorer._kwargs.get(name) is not None for name in ("labels", "pos_label"))


def _takes_weights(scorer: Any) -> bool:
    if get_config()["enable_metadata_routing"]:
        return bool(get_routing_for_object(scorer).consumes("score", ["sample_weight"]))
    taken = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters.values()
    return any(one.name == "sample_weight" or one.kind == one.VAR_KEYWORD for one in taken)


def _told_of(classes: np.ndarray, scorer: Any) -> Any:
    """Tells the metric of all the classes, since a fold may lack some, and of the positive one."""
    if not hasattr(scorer, "_score_func"):
        return scorer
    taken = inspect.signature(scorer._score_func).parameters
    known: dict[str, Any] = {"labels": classes} if "labels" in taken else {}
    if len(classes) == 2 and "pos_label" in taken:
        # 1.9 leaves a metric that takes no `labels` its own default, such as the label 1.
        own = BEFORE_1_10 and not known and taken["pos_label"].default in classes.tolist()
        known |= {} if own else {"pos_label": classes[1]}
    scorer = copy.copy(scorer)
    scorer._kwargs = known | scorer._kwargs
    return scorer
