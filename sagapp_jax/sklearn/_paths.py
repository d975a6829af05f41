"""`enet_path` and `lasso_path`, and the grid of alphas that they share with cross-validation."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_X_y

from sagapp_jax._rules import checks, limits
from sagapp_jax.sklearn import _design, _targets
from sagapp_jax.sklearn._estimator import ACCEPTED, row_weights
from sagapp_jax.sklearn._fitting import Model, Settings, warn_of_failures

_FLOAT = np.dtype(np.float64)


def alpha_grid(
    design: _design.Design, target: _targets.Target, alphas: Any, l1_ratio: float, eps: float
) -> np.ndarray:
    """The given alphas, or that many, from the strongest to the weakest."""
    if not 0 <= l1_ratio <= 1:
        raise ValueError(f"l1_ratio must be between 0 and 1, not {l1_ratio}")
    y, weights = target.y, target.weights
    count = alphas if isinstance(alphas, Integral) else np.size(alphas)
    count = checks.count("the number of alphas", count, minimum=1)
    limits.check_penalties(count, (design.columns, *y.shape[1:]), _FLOAT)
    if not isinstance(alphas, Integral):
        return -np.sort(-checks.non_negative_array("alphas", alphas, (count,), _FLOAT))
    if l1_ratio == 0 or not eps > 0:
        raise ValueError("with l1_ratio=0 or eps=0 there is no natural grid: give the alphas")
    y = y - _design.mean(y, weights) if design.fit_intercept else y
    pull = design.matrix.T @ (y.T * weights / weights.sum()).T
    if not target.options["positive"]:
        pull = np.linalg.norm(pull.reshape(len(pull), -1), axis=1)
    if (largest := pull.max() / l1_ratio) <= 1e-15:
        return np.full(count, 1e-15)
    return np.geomspace(largest, eps * largest, count)


def enet_path(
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
    do_screening: bool = True,
    early_stopping: bool = True,
) -> tuple[Any, ...]:
    """Fits `ElasticNet` with no intercept at each alpha, and returns the alphas, coefs and gaps.

    The coefs have shape (d, alphas). A 2-D y gets the penalty of `MultiTaskLasso` in place of ℓ1,
    and coefs of shape (targets, d, alphas). Arguments that are not listed are `ElasticNet`'s.

    Args:
        alphas: A list, or how many to space evenly in the logarithm, by default `n_alphas`.
        eps: The last of those over the first, which is the least that zeroes every coefficient.
        coef_init: Where to start.
        return_n_iter: Whether to return each fit's epochs too.
        Xy: Has no effect, nor have `check_input`, `do_screening` and `early_stopping`.

    >>> enet_path([[-1], [0], [1]], [-2, 0, 2], alphas=[0.5, 3])[1].round(2).tolist()
    [[0.0, 1.18]]
    """
    X, y = checks.unmasked("X", X), checks.unmasked("y", y)
    X, y = check_X_y(X, y, multi_output=True, y_numeric=True, **ACCEPTED)
    y = _targets.dense(y)
    if positive and y.ndim > 1:
        raise ValueError("positive=True is not allowed for multi-output y")
    _design.check_size(X, *y.shape[1:])
    shape, y = (*y.shape[1:], X.shape[1]), _targets.squeezed(y)
    design = _design.prepare(X, False)
    target = _targets.Target(y, row_weights(sample_weight, X), {"positive": positive})
    alphas = alpha_grid(design, target, n_alphas if alphas is None else alphas, l1_ratio, eps)
    start = None
    if coef_init is not None:
        w = checks.finite_array("coef_init", coef_init, shape, _FLOAT)
        start = Model(_targets.squeezed(w.T), 0.0)
    tol = checks.non_negative("tol", tol, _FLOAT)
    settings = Settings.of(tol, max_iter, random_state, verbose)
    fits = _targets.fit_target(
        design, target, _targets.elastic(alphas, l1_ratio, y), settings, start
    )
    warn_of_failures(fits)
    coefs = np.array([fit.model.w for fit in fits], X.dtype).T.reshape(*shape, -1)
    found = alphas, coefs, np.array([fit.gap for fit in fits])
    return (*found, [fit.epochs for fit in fits]) if return_n_iter else found


def lasso_path(
    X: Any,
    y: Any,
    *,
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
    **params: Any,
) -> tuple[Any, ...]:
    """`enet_path` with `l1_ratio=1`. `params` are that function's other arguments.

    >>> lasso_path([[-1], [0], [1]], [-1, 0, 1], alphas=[0.1, 1])[1].round(2).tolist()
    [[0.0, 0.85]]
    """
    named = {name: value for name, value in locals().items() if name != "params"}
    return enet_path(l1_ratio=1.0, **named, **params)
