"""sagapp-jax, from the user's array to the certified answer in NumPy."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from sklearn.exceptions import ConvergenceWarning

import sagapp_jax as sagapp
from benchmarks.race.catalogue import Workload
from benchmarks.race.judge import LOG_LINKED, MARGINS, Fit, Model
from sagapp_jax import sklearn as estimators

jax.config.update("jax_enable_x64", True)
_events: list[str] = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: _events.append(name))


class Answer(NamedTuple):
    """The models of each fold, whether all were proved, and the epochs of a single fit."""

    models: list[Any]  # Each is an iterable, so that the judge pays for making them dense.
    certified: bool
    epochs: int = 0
    gap: float = 0  # An estimator's, which is yet to be held against its objective.


def compilations() -> int:
    """A count that grows whenever JAX traces or compiles."""
    return sum("compile" in name for name in _events)


def _penalised(work: Workload) -> bool:
    return bool(work.whole.l1s[0] or work.whole.l2)


def _tol(work: Workload, gap: float) -> float:
    """With no penalty, `solve` squares its tolerance."""
    return gap if _penalised(work) else math.sqrt(gap)


def search(work: Workload, tol: float, threads: int | None = None) -> Answer:
    """Unlike the peers, it also scores the folds."""
    fit = work.whole
    problem = sagapp.make_problem(fit.X, fit.y, **fit.arguments())
    found = sagapp.cross_validate(problem, fit.l1s, folds=work.folds, tol=tol, threads=threads)

    def models(fits: Any) -> Iterator[Model]:
        for k, intercept in enumerate(fits.intercept):
            yield Model(np.squeeze(fits.at([k]).on(np.arange(fit.X.shape[1]))), intercept)

    return Answer(list(map(models, found.paths)), found.converged)


def solve(work: Workload, gap: float, **options: Any) -> Answer:
    """`gap` is the duality gap to prove, over the objective."""
    fit, tol = work.whole, _tol(work, gap)
    if work.task.folds:
        return search(work, tol)
    problem = sagapp.make_problem(fit.X, fit.y, copy=False, **fit.arguments())
    solution = sagapp.solve(problem, tol=tol, **options)
    model = Model(np.asarray(solution.w), np.asarray(solution.intercept))
    return Answer([[model]], bool(solution.converged), math.ceil(np.asarray(solution.epochs)))


def _estimator(fit: Fit, tol: float) -> Any:
    strength, ratio = fit.mix(fit.l1s[0])
    tol **= 4 / 3 if fit.loss in ("hinge", "quantile", "epsilon_insensitive") else 1
    cost = 1 / (strength * len(fit.y)) if strength else np.inf
    if fit.loss in LOG_LINKED:
        return estimators.TweedieRegressor(power=fit.power, alpha=strength, l1_ratio=ratio, tol=tol)
    if fit.loss in MARGINS:
        shared = {"C": cost, "loss": fit.loss, "fit_intercept": False, "tol": tol}
        if fit.loss == "hinge":
            return estimators.LinearSVC(**shared)
        return estimators.LinearSVR(epsilon=fit.parameter, **shared)
    if fit.loss == "quantile":
        return estimators.QuantileRegressor(quantile=fit.parameter, alpha=strength, tol=tol)
    if fit.loss != "squared":
        return estimators.LogisticRegression(C=cost, l1_ratio=ratio, tol=tol)
    if fit.y.ndim > 1:
        return estimators.MultiTaskLasso(strength, tol=tol)
    if fit.grouped:
        return estimators.GroupLasso(strength, groups=fit.groups, tol=tol)
    return estimators.ElasticNet(strength, l1_ratio=ratio, positive=bool(fit.bounds), tol=tol)


def estimator(work: Workload, gap: float) -> Answer:
    """The estimators stop at a gap of tol²·F(0), or tol^1.5 at kinks, but warn above tol·F(0)."""
    fit, tol = work.whole, math.sqrt(_tol(work, gap))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model = _estimator(fit, tol)
        model.fit(fit.X, fit.y, **({} if fit.offset is None else {"offset": fit.offset}))
    models = [[Model(np.squeeze(model.coef_.T), model.intercept_)]]
    widest = float(np.max(model.dual_gap_)) if _penalised(work) else 0.0
    return Answer(models, ConvergenceWarning not in [w.category for w in caught], gap=widest)
