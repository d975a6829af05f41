"""Turns scikit-learn's `tol` and `max_iter` into the solver's, and judges what came back."""

import os
import sys
import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve.solution import Solution, Status
from sagapp_jax._solve.solve import solve
from sagapp_jax._system.cpus import usable_cores

MAX_ITER = 10_000
_FINEST_GOAL = 1e-14  # Some fifty units of rounding.
_FINEST_PROMISE = 1e-11  # Rounding can end a solve short of its goal, but not by this much.
_NO_LOSS = 1e-150  # What is left if all the weight is in one class, whose optimum is at infinity.


class Settings(NamedTuple):
    """`tol`, and the keywords of `solve` that go with it."""

    tol: float
    max_epochs: int
    options: Any
    epochs_before: int = 0  # Those of the earlier calls of the same fit.

    @classmethod
    def of(
        cls, tol: float, max_iter: Any, random_state: Any, verbose: Any, n_jobs: Any = None
    ) -> Self:
        options: Any = {"threads": _threads(n_jobs), "progress": bool(verbose)}
        if random_state is not None:
            options["key"] = check_random_state(random_state).randint(2**32, size=2, dtype="u4")
        return cls(tol, MAX_ITER if max_iter is None else max_iter, options)

    def keywords(self, problem: Problem, penalties: dict[str, Any]) -> dict[str, Any]:
        """scikit-learn's tol bounds a step or a slope. The objective's error is about its square.

        At a kink it is of the first order, and with no penalty solve's tol bounds the slope itself.
        """
        tol, options = min(self.tol, 1), self.options | {"max_epochs": self.max_epochs}
        if problem.loss.kinked or not any(map(np.any, penalties.values())):
            return options | {"tol": max(tol**1.5, _FINEST_PROMISE)}
        return options | {"tol": max(tol**2, _FINEST_GOAL)}

    def iterations(self, epochs: Any) -> Any:
        """scikit-learn counts at least one."""
        return np.maximum(np.ceil(epochs), min(self.max_epochs, 1)).astype(np.int32)

    def failure(self, problem: Problem, end: Solution) -> str | None:
        """A fit that misses its goal is still good enough if it meets `tol` itself.

        The `problem` has no penalty.
        """
        if end.status == Status.SEPARABLE:
            return (
                "No optimum exists: the classes are separable and there is no penalty. These "
                "coefficients separate them. Use a finite C."
            )
        tol = max(self.tol, _FINEST_PROMISE)
        allowed = tol * float(end.objective)
        if end.gap <= max(allowed, _NO_LOSS):
            return None
        if end.gap >= end.objective / 2:  # The penalty is too weak for a bound, so ask the slopes.
            options = self.options | {"max_epochs": 1, "progress": False}
            confirmed = solve(problem, tol=tol, w0=end, **options)
            if confirmed.converged and end.objective - float(confirmed.objective) <= allowed:
                return None
        stop = "max_iter was reached" if end.status == Status.MAX_EPOCHS else "progress stopped"
        return (
            f"The fit did not converge: {stop} after {self.epochs_before + end.epochs:.0f} epochs, "
            f"with a duality gap of {end.gap:.2e} where tol allows {allowed:.2e}. Raise max_iter "
            "or tol, or strengthen the penalty."
        )


def _threads(n_jobs: int | None) -> int:
    """joblib shares the cores among its workers by setting OMP_NUM_THREADS."""
    share = os.environ.get("OMP_NUM_THREADS", "")
    if n_jobs is None:
        n_jobs = max(int(share), 1) if share.isdecimal() else usable_cores()
    return min(n_jobs if n_jobs > 0 else effective_n_jobs(n_jobs), usable_cores())


def warn_of_failures(every: list[str | None]) -> None:
    """One warning for all the fits, pointing at the line that called the estimator."""
    if failures := [failure for failure in every if failure]:
        count = f" {len(failures)} of {len(every)} fits fell short." if len(every) > 1 else ""
        level = 1
        while sys._getframe(level - 1).f_globals.get("__package__") == __package__:
            level += 1
        warnings.warn(failures[0] + count, ConvergenceWarning, stacklevel=level)
