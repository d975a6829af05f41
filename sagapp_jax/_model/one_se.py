"""The one-standard-error rule, for the estimators and the plots."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._model.scores import GREATER_IS_BETTER, NAMES, as_loss


class Search(NamedTuple):
    """What cross-validation saw along one path. `losses` has a row for each fold."""

    penalty: str
    values: np.ndarray
    measure: str
    losses: np.ndarray
    w: np.ndarray  # (values, columns, scores)
    name: Callable[[int, int], Any]  # Of a weight, by its column and its score.

    @staticmethod
    def of(found: Any, name: Callable[[int, int], Any]) -> "Search":
        """From a `CrossValidation`. It has only the columns that have any weight."""
        metric, fits, values = found.metric, found.fits, found.strengths[found.penalty]
        measure = "1 − " * (metric in GREATER_IS_BETTER) + NAMES.get(metric, metric or "loss")
        seen = found.penalty, values, measure, as_loss(metric, found.scores)
        return Search(*seen, fits.w, lambda k, score: name(fits.columns[k], score))


class Curve(NamedTuple):
    """A mean loss over folds for each penalty, with its standard error, and two indices.

    `best` has the least mean. `one_se` is the strongest penalty within one error of that.
    """

    mean: np.ndarray
    error: np.ndarray
    best: int
    one_se: int


def curve(strengths: np.ndarray, losses: np.ndarray) -> Curve:
    """`losses` has a row for each fold. One fold has no spread, and a NaN is never chosen.

    A fold with no score at all, such as the AUC of one class, is left out.
    """
    scored = ~np.isnan(losses).all(axis=1)
    losses = losses[scored] if scored.any() else losses
    with np.errstate(invalid="ignore"):
        mean = losses.mean(axis=0)
        error = losses.std(axis=0) / np.sqrt(max(len(losses) - 1, 1))
    best = int(np.argmin(np.where(np.isnan(mean), np.inf, mean)))
    near = np.union1d(np.flatnonzero(mean <= mean[best] + error[best]), [best])
    return Curve(mean, error, best, int(near[np.argmax(strengths[near])]))
