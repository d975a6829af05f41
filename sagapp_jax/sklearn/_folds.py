"""scikit-learn's ways to state a grid and folds, and to break ties among the best."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils._param_validation import StrOptions
from sklearn.utils.metadata_routing import process_routing

from sagapp_jax._model import one_se
from sagapp_jax._model.folds import Fold
from sagapp_jax._rules.limits import check_penalties
from sagapp_jax.sklearn._estimator import check_routed, row_weights

RULE = {"rule": [StrOptions({"best", "one_se"})]}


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


def l1_ratios(given: Any) -> np.ndarray:
    values = np.array(given, float)
    if values.ndim != 1 or values.size == 0 or not ((values >= 0) & (values <= 1)).all():
        raise ValueError(f"l1_ratios must be a list of numbers between 0 and 1, not {given}")
    return values


def split(
    estimator: Any, X: Any, y: np.ndarray, sample_weight: Any, params: dict[str, Any]
) -> tuple[list[Fold], dict[str, Any]]:
    """The splitter's folds, and the keywords for a scorer."""
    check_routed(estimator, params)
    weights = {} if sample_weight is None else {"sample_weight": row_weights(sample_weight, X)}
    if get_config()["enable_metadata_routing"]:
        routed = process_routing(estimator, "fit", **weights, **params)
        for_splitter, for_scorer = routed.splitter.split, routed.get("scorer", {}).get("score", {})
    else:
        for_splitter, for_scorer = {}, weights
    splitter = check_cv(estimator.cv, y, classifier=is_classifier(estimator))
    rows = np.arange(len(y))  # A splitter may give masks.
    folds = [Fold(rows[held], rows[train]) for train, held in splitter.split(X, y, **for_splitter)]
    if not folds:
        raise ValueError("cv gave no folds: a generator of them can be used only once")
    return folds, for_scorer


def best(scores: np.ndarray, together: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Indexes each fold's best (l1_ratio, C), or the best for all. The first C wins a tie."""
    folds, ratios, _ = scores.shape
    scores = np.broadcast_to(scores.sum(axis=0), scores.shape) if together else scores
    ranked = np.where(np.isnan(scores), -np.inf, scores).swapaxes(1, 2).reshape(folds, -1)
    which_C, which_ratio = np.divmod(ranked.argmax(axis=1), ratios)
    return np.arange(folds), which_ratio, which_C


def within_one_error(scores: np.ndarray, alphas: np.ndarray) -> tuple[np.ndarray, ...]:
    """As `best` for all the folds, but with the strongest alpha that scores nearly as well."""
    folds, which_ratio, _ = best(scores, together=True)
    chosen = one_se.curve(alphas, -scores[:, which_ratio[0]]).one_se
    return folds, which_ratio, np.full_like(folds, chosen)


def averaged(Cs: np.ndarray, alphas: np.ndarray, given_alphas: Any) -> tuple[Any, Any]:
    """The mean C and alpha, taken in the terms that the user chose."""
    with np.errstate(divide="ignore"):
        if _is_set(given_alphas):
            return 1 / alphas.mean(), alphas.mean()
        return Cs.mean(), 1 / Cs.mean()
