"""skglm's solvers, called directly, with weights and margins carried along a path."""

import numpy as np
from skglm import datafits, penalties, solvers

from benchmarks.race.judge import Fit, Model


def solve(fit: Fit, tol: float, solver: str) -> list[Model]:
    datafit = datafits.Logistic() if fit.loss == "logistic" else datafits.Quadratic()
    w, margins, models = np.zeros(fit.X.shape[1] + 1), np.zeros(fit.y.size), []
    for l1 in fit.l1s:
        penalty = penalties.L1_plus_L2(*fit.mix(l1)) if fit.l2 else penalties.L1(l1)
        options = {"tol": tol * l1, "max_iter": 1000, "p0": max(np.count_nonzero(w), 10)}
        if models:
            margins = fit.X @ w[:-1] + w[-1]
        w = getattr(solvers, solver)(**options).solve(fit.X, fit.y, datafit, penalty, w, margins)[0]
        models.append(Model(w[:-1].copy(), w[-1]))
    return models


def compile_for(fit: Fit, solver: str) -> None:
    solve(fit, 1e-8, solver)
