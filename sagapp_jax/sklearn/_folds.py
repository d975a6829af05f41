"""Cross-validation's parts: the grid, the folds, and the choice of the best."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import _raise_for_params, process_routing
from sklearn.utils.validation import _check_sample_weight

from sagapp_jax._limits import check_penalties
from sagapp_jax.sklearn._classes import Targets
from sagapp_jax.sklearn._scoring import Scoring


def strengths(Cs: Any, alphas: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The values of C and of alpha = 1/C, from whichever was set. Each keeps weights of `shape`."""
    if _is_set(Cs) and _is_set(alphas):
        raise ValueError("set Cs or alphas, not both")
    name, given = ("alphas", alphas) if _is_set(alphas) else ("Cs", Cs if _is_set(Cs) else 10)
    count = int(given) if isinstance(given, Integral) else np.size(given)
    check_penalties(count, shape, np.dtype(np.float64))
    if isinstance(given, Integral):
        values = np.logspace(-4, 4, count)
        return values, 1 / values
    values = np.array(given, float)
    with np.errstate(divide="ignore"):
        Cs, alphas = (values, 1 / values) if name == "Cs" else (1 / values, values)
    if values.ndim != 1 or values.size == 0 or not (Cs > 0).all():
        raise ValueError(f"{name} must be a count or a list, with every C above zero, not {given}")
    return Cs, alphas


def _is_set(grid: Any) -> bool:
    return not (isinstance(grid, str) or (isinstance(grid, Integral) and grid == 10))


def l1_ratios(given: Any) -> np.ndarray | None:
    if given is None or isinstance(given, str):
        return None
    values = np.array(given, float)
    if values.ndim != 1 or values.size == 0 or not ((values >= 0) & (values <= 1)).all():
        raise ValueError(f"l1_ratios must be a list of numbers between 0 and 1, not {given}")
    return values


def split(
    estimator: Any, X: Any, targets: Targets, sample_weight: Any, params: dict[str, Any]
) -> tuple[list[Any], Scoring]:
    """Each fold's training rows and other rows, and the way to score a model on those."""
    _raise_for_params(params, estimator, "fit")
    weights = {}
    if sample_weight is not None:
        weights["sample_weight"] = _check_sample_weight(sample_weight, X)
    if get_config()["enable_metadata_routing"]:
        routed = process_routing(estimator, "fit", **weights, **params)
        for_splitter, for_scorer = routed.splitter.split, routed.scorer.score
    else:
        for_splitter, for_scorer = {}, weights
    y = targets.classes[targets.codes]
    folds = list(check_cv(estimator.cv, y, classifier=True).split(X, y, **for_splitter))
    if not folds:
        raise ValueError("cv gave no folds: a generator of them can be used only once")
    return folds, Scoring.of(estimator, targets, for_scorer)


def best(scores: np.ndarray, together: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Indexes each fold's best (l1_ratio, C), or the best for all. The first C wins a tie."""
    folds, ratios, _ = scores.shape
    scores = np.broadcast_to(scores.sum(axis=0), scores.shape) if together else scores
    ranked = np.where(np.isnan(scores), -np.inf, scores).swapaxes(1, 2).reshape(folds, -1)
    which_C, which_ratio = np.divmod(ranked.argmax(axis=1), ratios)
    return np.arange(folds), which_ratio, which_C


def averaged(Cs: np.ndarray, alphas: np.ndarray, given_alphas: Any) -> tuple[Any, Any]:
    """The mean C and alpha, taken in the terms that the user chose."""
    with np.errstate(divide="ignore"):
        if _is_set(given_alphas):
            return 1 / alphas.mean(), alphas.mean()
        return Cs.mean(), 1 / Cs.mean()
