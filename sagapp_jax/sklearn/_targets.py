"""Regression as a task for the solver, at one penalty or along a path."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._rules import checks
from sagapp_jax._rules.losses import LOG_LINKED
from sagapp_jax.sklearn import _design
from sagapp_jax.sklearn._fitting import Fit, Model, Penalties, Settings, Task, fit_path


class Target(NamedTuple):
    """What to predict, and by which loss. A 2-D y is fitted as one, with a common support."""

    y: np.ndarray
    weights: np.ndarray
    options: dict[str, Any]  # More keywords of `make_problem`.
    loss: str = "squared"


def dense(y: Any) -> np.ndarray:
    y = y.toarray() if sp.issparse(y) else np.asarray(y, np.float64)
    return checks.finite_array("y", y, y.shape, np.dtype(np.float64))


def squeezed(columns: np.ndarray) -> np.ndarray:
    """The solver takes a single target without an axis for it."""
    return columns[:, 0] if columns.shape[1:] == (1,) else columns


def elastic(alphas: Any, l1_ratio: float, y: np.ndarray) -> Penalties:
    """With several targets, the ℓ1 part acts on the norm of each column's weights."""
    sparse = {"l1": alphas * l1_ratio} if y.ndim == 1 else {"group_l1": alphas * l1_ratio}
    return sparse | {"l2": alphas * (1 - l1_ratio)}


def fit_target(
    design: _design.Design,
    target: Target,
    penalties: Penalties,
    settings: Settings,
    start: Model | None = None,
) -> list[Fit]:
    """One fit for each penalty. Centring y keeps a large mean from costing digits."""
    y, weights, options, loss = target
    centre = np.zeros(y.shape[1:])
    if design.fit_intercept and loss not in LOG_LINKED:
        centre = _design.mean(y - options.get("offset", 0), weights)
    null = Model(np.zeros((design.columns, *centre.shape)), np.zeros_like(centre))
    task = Task(loss, y - centre, weights, null if loss == "squared" else None, options)
    if start is not None:
        start = Model(start.w, start.intercept - centre)
    fits = fit_path(design, task, penalties, settings, start)
    return [fit._replace(model=Model(fit.model.w, fit.model.intercept + centre)) for fit in fits]


def fit_each(
    design: _design.Design,
    target: Target,
    penalties: Penalties,
    settings: Settings,
    start: Model | None = None,
) -> list[Fit]:
    """A fit of its own for each column of y. A penalty is one for all, or one for each."""
    columns = target.y.reshape(len(target.y), -1).T
    fits = []
    for k, y in enumerate(columns):
        own = {name: np.broadcast_to(x, len(columns))[k] for name, x in penalties.items()}
        last = None if start is None else Model(start.w[:, k], start.intercept[k])
        fits += fit_target(design, target._replace(y=y), own, settings, last)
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
