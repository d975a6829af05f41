"""LIBLINEAR. Its dual solvers, such as -s 7, cannot leave an intercept unpenalised."""

from typing import Any

import numpy as np
from liblinear import liblinearutil as ll

from benchmarks.race.judge import Fit, Model
from benchmarks.race.peers import THREADS


def arrange(fit: Fit) -> Any:
    problem = ll.problem(fit.y, fit.X, bias=1 if fit.fit_intercept else -1)
    problem.shape, problem.nnz = fit.X.shape, fit.X.nnz
    return problem


def compile_for(fit: Fit, number: int = 0) -> None:
    arrange(fit)  # Its converter uses Numba.


def _train(fit: Fit, l1: float, tol: float, number: int) -> Model:
    options = f"-s {number} -c {1 / ((l1 or fit.l2) * fit.y.size)!r} -e {tol!r} -q"
    options += " -B 1 -R" if fit.fit_intercept else f" -p {fit.parameter!r}"
    if hasattr(ll.parameter, "nr_thread") and fit.X.nnz > 100_000 and number < 12:
        options += f" -m {THREADS}"
    model = ll.train(fit.X, ll.parameter(options))
    sign = 1 if model.is_regression_model() else model.get_labels()[0]
    w = np.ctypeslib.as_array(model.w, (fit.X.shape[1] + fit.fit_intercept,)) * sign
    return Model(w[:-1], w[-1]) if fit.fit_intercept else Model(w, 0.0)


def solve(fit: Fit, tol: float, number: int = 0) -> list[Model]:
    """-s 6 takes no initial solution, so each value of a path starts from zero."""
    return [_train(fit, l1, tol, number or (6 if l1 else 0)) for l1 in fit.l1s]
