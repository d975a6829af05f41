"""LIBLINEAR's primal solvers. The dual one, -s 7, cannot leave the intercept unpenalised."""

from typing import Any

import numpy as np
from liblinear import liblinearutil as ll

from benchmarks.race.judge import Fit, Model
from benchmarks.race.peers import THREADS


def arrange(fit: Fit) -> Any:
    problem = ll.problem(fit.y, fit.X, bias=1)
    problem.shape, problem.nnz = fit.X.shape, fit.X.nnz
    return problem


def compile_for(fit: Fit) -> None:
    arrange(fit)  # Its converter uses Numba.


def _train(fit: Fit, l1: float, tol: float) -> Model:
    options = f"-s {6 if l1 else 0} -c {1 / ((l1 or fit.l2) * fit.y.size)!r} -e {tol!r} -B 1 -R -q"
    if hasattr(ll.parameter, "nr_thread") and fit.X.nnz > 100_000:
        options += f" -m {THREADS}"
    model = ll.train(fit.X, ll.parameter(options))
    w = np.ctypeslib.as_array(model.w, (fit.X.shape[1] + 1,)) * model.get_labels()[0]
    return Model(w[:-1], w[-1])


def solve(fit: Fit, tol: float) -> list[Model]:
    """-s 6 takes no initial solution, so each value of a path starts from zero."""
    return [_train(fit, l1, tol) for l1 in fit.l1s]
