"""Least squares as a task for the solver, at one penalty or along a path."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import _check_sample_weight, check_X_y

from sagapp_jax import _checks, _limits
from sagapp_jax.sklearn import _design
from sagapp_jax.sklearn._fitting import Fit, Model, Settings, Task, fit_path, warn_of_failures

ACCEPTED = {"accept_sparse": "csr", "dtype": [np.float64, np.float32], "y_numeric": True}
_FLOAT = np.dtype(np.float64)


class Penalty(NamedTuple):
    alphas: Any
    l1_ratio: float
    positive: bool


def dense(y: Any) -> np.ndarray:
    return np.asarray(y.toarray() if sp.issparse(y) else y, np.float64)


def fit_target(
    design: _design.Design,
    y: np.ndarray,
    weights: np.ndarray,
    penalty: Penalty,
    settings: Settings,
    start: Model | None,
) -> list[Fit]:
    """One fit for each alpha. Centring y keeps a large offset from costing digits."""
    y = _checks.finite_array("y", y, y.shape, _FLOAT)
    offset = _design.mean(y, weights) if design.fit_intercept else 0.0
    y, null = y - offset, Model(np.zeros(design.matrix.shape[1]), 0.0)
    unit = np.average(y**2, weights=weights) / 2
    task = Task("squared", y, weights, null, unit, bool(penalty.positive))
    if start is not None:
        start = Model(start.w, start.intercept - offset)
    l1, l2 = penalty.alphas * penalty.l1_ratio, penalty.alphas * (1 - penalty.l1_ratio)
    fits = fit_path(design, task, l1, l2, settings, start)
    return [fit._replace(model=Model(fit.model.w, fit.model.intercept + offset)) for fit in fits]


def path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: Any = None,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    coef_init: Any = None,
    verbose: int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    sample_weight: Any = None,
    tol: float = 1e-4,
    max_iter: int | None = None,
    random_state: Any = None,
    selection: str = "cyclic",
) -> tuple[Any, ...]:
    """scikit-learn's `enet_path` for one target: alphas, coefs of shape (d, alphas), and gaps.

    There is no intercept. `alphas` is a list, or how many to space evenly in the logarithm from
    the least that zeroes every coefficient down to `eps` times that. As in scikit-learn,
    `l1_ratio` is one half by default, for `Lasso` too.
    """
    if np.ndim(y) > 1:
        raise ValueError("path takes a 1-D y: the multi-task penalty is only in scikit-learn")
    if not 0 <= l1_ratio <= 1:
        raise ValueError(f"l1_ratio must be between 0 and 1, not {l1_ratio}")
    X, y = check_X_y(X, y, **ACCEPTED)
    _design.check_size(X)
    weights = _check_sample_weight(sample_weight, X, dtype=np.float64, ensure_non_negative=True)
    if alphas is None or isinstance(alphas, Integral):
        if l1_ratio == 0 or not eps > 0:
            raise ValueError("with l1_ratio=0 or eps=0 there is no natural grid: give the alphas")
        pull = X.T @ (weights * y) / weights.sum()
        largest = max((pull if positive else np.abs(pull)).max() / l1_ratio, 1e-15)
        count = _checks.count("alphas", n_alphas if alphas is None else alphas, minimum=1)
        _limits.check_penalties(count, X.shape[1:], _FLOAT)
        alphas = np.geomspace(largest, eps * largest, count)
    alphas = -np.sort(-_checks.non_negative_array("alphas", alphas, (len(alphas),), _FLOAT))
    start = None
    if coef_init is not None:
        start = Model(_checks.finite_array("coef_init", coef_init, X.shape[1:], _FLOAT), 0.0)
    settings = Settings.of(
        _checks.non_negative("tol", tol, _FLOAT), max_iter, random_state, verbose
    )
    design, penalty = _design.prepare(X, False), Penalty(alphas, l1_ratio, positive)
    fits = fit_target(design, dense(y), weights, penalty, settings, start)
    warn_of_failures(fits)
    coefs = np.array([fit.model.w for fit in fits], X.dtype).T
    found = alphas, coefs, np.array([fit.gap for fit in fits])
    return (*found, [fit.epochs for fit in fits]) if return_n_iter else found
