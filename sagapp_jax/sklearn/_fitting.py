"""Turns scikit-learn's `tol` and `max_iter` into calls of the solver, and judges what came back."""

import math
import operator
import os
import sys
import warnings
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from joblib import effective_n_jobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from sagapp_jax._problem.make import make_problem
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve.path import solve_path
from sagapp_jax._solve.solution import Solution, Status
from sagapp_jax._solve.solve import solve
from sagapp_jax._system.cpus import usable_cores
from sagapp_jax.sklearn._design import Design

MAX_ITER = 10_000
_KINKED = ("hinge", "quantile", "epsilon_insensitive")
_FINEST_GOAL = 1e-14  # Some fifty units of rounding.
_FINEST_PROMISE = 1e-11  # Rounding can end a solve short of its goal, but not by this much.

Penalties = dict[str, Any]  # Any of l1, l2 and group_l1, each a number or one for each fit.


class Model(NamedTuple):
    """Weights of shape (d,) or (d, classes), with their intercept."""

    w: Any
    intercept: Any


class Task(NamedTuple):
    """A loss with its labels. `null` is the best model with no weights, or None for solve's."""

    loss: str
    y: np.ndarray
    weights: np.ndarray
    null: Model | None
    options: dict[str, Any]  # More keywords of `make_problem`.


class Fit(NamedTuple):
    """A model for the user's X. `failure` says why it falls short of `tol`, if it does.

    `cut_short` says that `max_iter` ended the solve, which may yet have met `tol`.
    """

    model: Model
    gap: float
    epochs: int
    failure: str | None
    cut_short: bool = False


class Settings(NamedTuple):
    """`tol`, and the keywords of `solve` that go with it."""

    tol: float
    options: dict[str, Any]
    epochs_before: int = 0  # Those of the earlier calls of the same fit.

    @classmethod
    def of(
        cls, tol: float, max_iter: Any, random_state: Any, verbose: Any = 0, n_jobs: Any = None
    ) -> Self:
        options = {"max_epochs": MAX_ITER if max_iter is None else max_iter, "key": None}
        if random_state is not None:
            options["key"] = check_random_state(random_state).randint(2**32, size=2, dtype="u4")
        return cls(tol, options | {"threads": _threads(n_jobs), "progress": bool(verbose)})


def _threads(n_jobs: int | None) -> int:
    """joblib shares the cores among its workers by setting OMP_NUM_THREADS."""
    share = os.environ.get("OMP_NUM_THREADS", "")
    if n_jobs is None:
        n_jobs = max(int(share), 1) if share.isdecimal() else usable_cores()
    return min(n_jobs if n_jobs > 0 else effective_n_jobs(n_jobs), usable_cores())


def fit_path(
    design: Design, task: Task, penalties: Penalties, settings: Settings, start: Model | None = None
) -> list[Fit]:
    """One fit for each of the penalties. They are solved from the strongest to the weakest."""
    if not task.weights.any():
        raise ValueError("every training row has a weight of zero, so there is nothing to fit")
    penalties = {"l1": 0.0, "l2": 0.0} | penalties
    table = np.array(np.broadcast_arrays(*np.atleast_1d(*penalties.values())), float)
    order = np.argsort(-table.sum(axis=0), kind="stable")
    penalties = dict(zip(penalties, table[:, order], strict=True))
    start, task = _inner(design, start), task._replace(null=_inner(design, task.null))
    with jax.enable_x64(True):
        problem = make_problem(
            design.matrix,
            task.y,
            loss=task.loss,
            sample_weight=task.weights if np.ptp(task.weights) else None,
            fit_intercept=design.fit_intercept,
            **_at(penalties, 0),
            **task.options,
        )
        ends, fits = _solutions(problem, task, penalties, settings, start or task.null), []
        for end in (ends[k] for k in np.argsort(order)):
            # scikit-learn counts at least one iteration, but none for a warm start that sufficed.
            epochs = max(math.ceil(end.epochs), min(settings.options["max_epochs"], 1))
            epochs = 0 if start and end.converged and np.array_equal(end.w, start.w) else epochs
            failure = None if end.converged else _failure(problem, penalties, settings, end)
            cut = end.status == Status.MAX_EPOCHS
            fits.append(Fit(_outer(design, end), float(end.gap), epochs, failure, cut))
    return fits


def _inner(design: Design, model: Model | None) -> Model | None:
    """For the solver, a bias is one more weight."""
    if model is None or not design.bias:
        return model
    return Model(np.append(model.w, model.intercept / design.bias), 0.0)


def _outer(design: Design, end: Solution) -> Model:
    intercept = design.bias * end.w[-1] if design.bias else end.intercept
    return Model(end.w[: design.columns].copy(), intercept)


def _at(penalties: Penalties, index: int | slice) -> Penalties:
    return {name: values[index] for name, values in penalties.items()}


def _solutions(
    problem: Problem, task: Task, penalties: Penalties, settings: Settings, start: Any
) -> list[Solution]:
    """scikit-learn's tol bounds a step or a slope. The objective's error is about its square."""
    tol, options, strengths = min(settings.tol, 1), settings.options, sum(penalties.values())
    goal, count = max(tol**2, _FINEST_GOAL), int(np.count_nonzero(strengths))
    rough = max(tol**1.5, _FINEST_PROMISE)
    goal = rough if task.loss in _KINKED else goal  # At a kink the error is of the first order.
    ends: list[Solution] = []
    if count > 1:
        path = solve_path(problem, **_at(penalties, slice(count)), tol=goal, w0=start, **options)
        path = jax.tree.map(np.asarray, path)
        ends += [jax.tree.map(operator.itemgetter(k), path) for k in range(count)]
    for k in range(len(ends), np.size(strengths)):
        goal = goal if k < count else rough  # With no penalty, solve's tol bounds the slope itself.
        one = problem.with_penalty(**_at(penalties, k))
        end = solve(one, tol=goal, w0=ends[-1] if ends else start, **options)
        ends.append(jax.tree.map(np.asarray, end))
    return ends


def _failure(
    problem: Problem, penalties: Penalties, settings: Settings, end: Solution
) -> str | None:
    """A fit that misses its goal is still good enough if it meets `tol` itself."""
    if end.status == Status.SEPARABLE:
        return (
            "No optimum exists: the classes are separable and there is no penalty. These "
            "coefficients separate them. Use a finite C."
        )
    tol = max(settings.tol, _FINEST_PROMISE)
    allowed = tol * float(end.objective)
    if end.gap <= allowed:
        return None
    if end.gap >= end.objective / 2:  # The penalty is too weak to give a bound, so ask the slopes.
        bare = problem.with_penalty(**dict.fromkeys(penalties, 0.0))
        options: Any = settings.options | {"max_epochs": 1, "progress": False}
        confirmed = solve(bare, tol=tol, w0=end, **options)
        if confirmed.converged and end.objective - float(confirmed.objective) <= allowed:
            return None
    stop = "max_iter was reached" if end.status == Status.MAX_EPOCHS else "progress stopped"
    epochs = settings.epochs_before + end.epochs
    return (
        f"The fit did not converge: {stop} after {epochs:.0f} epochs, with a duality gap of "
        f"{end.gap:.2e} where tol allows {allowed:.2e}. Raise max_iter or tol, or strengthen the "
        "penalty."
    )


def warn_of_failures(fits: list[Fit]) -> None:
    """One warning for all, pointing at the line that called the estimator."""
    failures = [fit.failure for fit in fits if fit.failure]
    if failures:
        count = f" {len(failures)} of {len(fits)} fits fell short." if len(fits) > 1 else ""
        level = 1
        while sys._getframe(level - 1).f_globals.get("__package__") == __package__:
            level += 1
        warnings.warn(failures[0] + count, ConvergenceWarning, stacklevel=level)


def previous_model(estimator: Any, shape: tuple[int, int]) -> Model | None:
    """What `warm_start` goes on from, with a column for each of `shape[0]` classes or targets."""
    coef: Any = getattr(estimator, "coef_", None)
    if not estimator.warm_start or coef is None:
        return None
    coef = np.atleast_2d(coef.toarray() if hasattr(coef, "toarray") else coef)
    if coef.shape != shape:
        raise ValueError(
            f"warm_start needs coefficients of shape {shape}, but the last fit left {coef.shape}"
        )
    return Model(coef.T, np.broadcast_to(getattr(estimator, "intercept_", 0.0), shape[:1]))
