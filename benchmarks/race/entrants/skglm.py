"""skglm's solvers, called directly, with weights and margins carried along a path."""

from typing import Any

import numpy as np
from skglm import datafits, penalties, solvers

from benchmarks.race.judge import Fit, Model

_DATAFITS = {"logistic": "Logistic", "squared": "Quadratic", "poisson": "Poisson", "gamma": "Gamma"}


def _terms(fit: Fit, l1: float) -> tuple[Any, Any]:
    """The datafit and the penalty."""
    name, positive = _DATAFITS[fit.loss], bool(fit.bounds)
    if fit.y.ndim > 1:
        return datafits.QuadraticMultiTask(), penalties.L2_1(l1)
    if fit.grouped:
        sizes = np.bincount(fit.groups)
        layout = np.append(0, sizes.cumsum()).astype(np.int32), np.arange(sizes.sum(), dtype="i4")
        datafit = getattr(datafits, f"{name}Group")(*layout)
        return datafit, penalties.WeightedGroupL2(l1, np.sqrt(sizes), *layout)
    penalty = penalties.L1_plus_L2(*fit.mix(l1), positive) if fit.l2 else penalties.L1(l1, positive)
    return getattr(datafits, name)(), penalty


def solve(fit: Fit, tol: float, solver: str) -> list[Model]:
    w, margins, models = np.zeros((fit.X.shape[1] + 1, *fit.y.shape[1:])), np.zeros(fit.y.shape), []
    for l1 in fit.l1s:
        options = {"tol": tol * l1, "max_iter": 1000, "p0": max(np.count_nonzero(w), 10)}
        if models:
            margins = fit.X @ w[:-1] + w[-1]
        method = getattr(solvers, solver)(fit_intercept=True, **options)
        w = method.solve(fit.X, fit.y, *_terms(fit, l1), w, margins)[0]
        models.append(Model(w[:-1].copy(), w[-1]))
    return models


def compile_for(fit: Fit, solver: str) -> None:
    solve(fit, 1e-8, solver)
