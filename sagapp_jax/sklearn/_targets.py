"""Regression for one target or several."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sagapp_jax._rules import checks
from sagapp_jax.sklearn._design import Design, Model
from sagapp_jax.sklearn._fitting import Fit, Settings
from sagapp_jax.sklearn._task import Penalties, Task


def dense(y: Any) -> np.ndarray:
    y = y.toarray() if sp.issparse(y) else np.asarray(y, np.float64)
    return checks.finite_array("y", y, y.shape, np.dtype(np.float64))


def elastic(alphas: Any, l1_ratio: float, several: bool = False) -> Penalties:
    """With `several` targets, the ℓ1 part acts on the norm of each column's weights."""
    return {"group_l1" if several else "l1": alphas * l1_ratio, "l2": alphas * (1 - l1_ratio)}


def fit_each(
    design: Design,
    y: np.ndarray,
    weights: np.ndarray,
    penalties: Penalties,
    settings: Settings,
    start: Model | None = None,
    loss: str = "squared",
    **options: Any,
) -> list[Fit]:
    """A fit of its own for each column of y. A penalty is one for all, or one for each."""
    columns, fits = y.reshape(len(y), -1).T, []
    for k, column in enumerate(columns):
        own = {name: np.broadcast_to(x, len(columns))[k] for name, x in penalties.items()}
        last = start and Model(start.w[:, k], start.intercept[k])
        fits.append(Task.of(design, loss, column, weights, **options).fit(own, settings, last))
    return fits


def attributes(fits: list[Fit], y: np.ndarray, dtype: Any, fit_intercept: bool) -> dict[str, Any]:
    """From a fit for each target. As in scikit-learn, a single target has no axis."""
    each: Any = 0 if len(fits) == 1 else slice(None)
    intercepts = np.array([fit.model.intercept for fit in fits], dtype).reshape(y.shape[1:])
    return {
        "coef_": np.array([fit.model.w.T for fit in fits], dtype)[each],
        "intercept_": intercepts[()] if fit_intercept else 0.0,
        "n_iter_": [fit.epochs for fit in fits][each],
        "dual_gap_": np.array([fit.gap for fit in fits])[each],
    }
