"""sagapp-jax, from the user's array to the certified answer in NumPy."""

import math
import warnings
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

    models: list[list[Model]]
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


def _path(work: Workload, X: Any, y: np.ndarray, tol: float) -> tuple[list[Model], bool]:
    fit = work.whole
    problem = sagapp.make_problem(X, y, loss=fit.loss, l2=fit.l2, fit_intercept=True)
    path = sagapp.solve_path(problem, np.array(fit.l1s) * (fit.y.size / y.size), tol=tol)
    models = list(map(Model, np.asarray(path.w), np.asarray(path.intercept)))
    return models, bool(np.asarray(path.converged).all())


def solve(work: Workload, gap: float, **options: Any) -> Answer:
    """`gap` is the duality gap to prove, over the objective."""
    fit, tol = work.whole, _tol(work, gap)
    if work.task.values > 1:
        folds = ((fit.X[rows], fit.y[rows]) for rows, _ in work.splits) if work.task.folds else None
        paths = [_path(work, X, y, tol) for X, y in folds or [(fit.X, fit.y)]]
        return Answer([models for models, _ in paths], all(proved for _, proved in paths))
    problem = sagapp.make_problem(fit.X, fit.y, **fit.arguments())
    solution = sagapp.solve(problem, tol=tol, **options)
    model = Model(np.asarray(solution.w), np.asarray(solution.intercept))
    return Answer([[model]], bool(solution.converged), math.ceil(np.asarray(solution.epochs)))


def _search(work: Workload, tol: float) -> list[list[Model]]:
    costs = 1 / (np.array(work.whole.l1s) * work.y.size)
    shared = {"scoring": "neg_log_loss", "refit": False, "use_legacy_attributes": False}
    search = estimators.LogisticRegressionCV(
        Cs=costs, l1_ratios=(1,), cv=work.splits, tol=tol, **shared
    )
    paths = search.fit(work.X, work.y).coefs_paths_[:, 0, :, 0]
    return [[Model(row[:-1], row[-1]) for row in path] for path in paths]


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
        if work.task.folds:
            models, widest = _search(work, tol), 0.0
        else:
            model = _estimator(fit, tol)
            model.fit(fit.X, fit.y, **({} if fit.offset is None else {"offset": fit.offset}))
            models = [[Model(np.squeeze(model.coef_.T), model.intercept_)]]
            widest = float(np.max(model.dual_gap_)) if _penalised(work) else 0.0
    return Answer(models, ConvergenceWarning not in [w.category for w in caught], gap=widest)
