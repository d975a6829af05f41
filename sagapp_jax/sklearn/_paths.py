"""`enet_path` and `lasso_path`, and the grid of alphas that they share with cross-validation."""

from numbers import Integral
from typing import Any

import jax
import numpy as np
from sklearn.utils.validation import check_X_y

from sagapp_jax._rules import checks, limits
from sagapp_jax._solve.grid import default_grid
from sagapp_jax.sklearn._estimator import ACCEPTED, FLOAT, check_size, dense, row_weights
from sagapp_jax.sklearn._settings import Settings, warn_of_failures
from sagapp_jax.sklearn._task import Fit, Task, elastic

_LEAST_ALPHA = 1e-15  # What scikit-learn takes if no column can have a weight.


def alpha_grids(task: Task, alphas: Any, l1_ratios: np.ndarray, eps: float) -> np.ndarray:
    """For each ratio, the given alphas or that many, from the strongest to the weakest."""
    counted, problem = isinstance(alphas, Integral), task.problem
    count = checks.count("the number of alphas", alphas if counted else np.size(alphas), minimum=1)
    limits.check_penalties(count, (problem.shape[1], *problem.margin_shape), FLOAT)
    if not counted:
        listed = -np.sort(-checks.non_negative_array("alphas", alphas, (count,), FLOAT))
        return np.tile(listed, (l1_ratios.size, 1))
    if not (l1_ratios.all() and 0 < eps <= 1):
        raise ValueError(
            "with l1_ratio=0, or an eps of 0 or above 1, there is no natural grid: give the alphas"
        )
    with jax.enable_x64(True):
        grid = default_grid([problem], "group_l1" if problem.margin_shape else "l1", count, eps)
    grids = grid.values / l1_ratios[:, None]
    return np.where(grids[:, :1] <= _LEAST_ALPHA, _LEAST_ALPHA, grids)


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
    y = dense(y)
    if positive and y.ndim > 1:
        raise ValueError("positive=True is not allowed for multi-output y")
    if not 0 <= l1_ratio <= 1:
        raise ValueError(f"l1_ratio must be between 0 and 1, not {l1_ratio}")
    check_size(X, *y.shape[1:])
    shape, y = (*y.shape[1:], X.shape[1]), y[:, 0] if y.shape[1:] == (1,) else y
    settings = Settings.of(checks.non_negative("tol", tol, FLOAT), max_iter, random_state, verbose)
    task = Task(X, y, row_weights(sample_weight, X), settings, positive=positive)
    (alphas,) = alpha_grids(task, n_alphas if alphas is None else alphas, np.ravel(l1_ratio), eps)
    start = None
    if coef_init is not None:
        w = checks.finite_array("coef_init", coef_init, shape, FLOAT)
        start = Fit(w := np.atleast_2d(w), np.zeros(len(w)))
    fits = task.path(elastic(alphas, l1_ratio, y.ndim > 1), start)
    warn_of_failures([fit.failure for fit in fits])
    coefs = np.stack([fit.coef for fit in fits], axis=-1, dtype=X.dtype).reshape(*shape, -1)
    found = alphas, coefs, np.array([fit.gap for fit in fits])
    return (*found, [fit.epochs for fit in fits]) if return_n_iter else found


def lasso_path(X: Any, y: Any, **params: Any) -> tuple[Any, ...]:
    """`enet_path` with `l1_ratio=1`. `params` are that function's other arguments.

    >>> lasso_path([[-1], [0], [1]], [-1, 0, 1], alphas=[0.1, 1])[1].round(2).tolist()
    [[0.0, 0.85]]
    """
    return enet_path(X, y, l1_ratio=1.0, **params)
