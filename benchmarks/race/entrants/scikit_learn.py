"""scikit-learn 1.10, with its checks of the input turned off."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import sklearn
from sklearn import linear_model, svm
from sklearn.linear_model import ElasticNet, LogisticRegression, enet_path

from benchmarks.race.judge import LOG_LINKED, MARGINS, Fit, Model

sklearn.set_config(assume_finite=True, skip_parameter_validation=True)
_MANY = 1_000_000


def _dense_path(fit: Fit, tol: float, gram: bool) -> list[Model]:
    """One Gram matrix serves the whole path, as in `LassoCV`."""
    means, mean = fit.X.mean(axis=0), fit.y.mean()
    options = {"l1_ratio": 1, "precompute": gram, "tol": tol, "max_iter": _MANY, "copy_X": False}
    path = enet_path(fit.X - means, fit.y - mean, alphas=np.array(fit.l1s), **options)[1]
    return [Model(w, mean - means @ w) for w in path.T]


def _deviance(fit: Fit, tol: float, solver: str) -> Any:
    """It has no offset, so it fits the rates with weights, which is the same model."""
    (strength, ratio), (y, weights) = fit.mix(fit.l1s[0]), fit.as_rates()
    alpha = strength if weights is None else strength / weights.mean()
    model = getattr(linear_model, f"{fit.loss.capitalize()}Regressor")(
        alpha=alpha, l1_ratio=ratio, solver=solver, tol=tol, max_iter=_MANY
    )
    if fit.loss == "tweedie":
        model.power = fit.power
    return model.fit(fit.X, y, weights)


def _quantile(fit: Fit, tol: float, solver: str) -> Any:
    names = "ipm_optimality", "dual_feasibility", "primal_feasibility"
    options = {f"{name}_tolerance": max(tol, 1e-10) for name in names}
    return linear_model.QuantileRegressor(
        quantile=fit.parameter, alpha=fit.l1s[0], solver=solver, solver_options=options
    ).fit(fit.X, fit.y)


def _single(fit: Fit, tol: float, solver: str) -> Any:
    """The models that are raced at one penalty only."""
    if fit.loss in LOG_LINKED:
        return _deviance(fit, tol, solver)
    if fit.loss == "quantile":
        return _quantile(fit, tol, solver)
    shared = {"tol": tol, "max_iter": 1000 * _MANY, "random_state": 0}
    if fit.loss not in MARGINS:
        return linear_model.MultiTaskLasso(fit.l1s[0], **shared).fit(fit.X, fit.y)
    shared |= {"C": 1 / (fit.l2 * fit.y.size), "loss": fit.loss, "fit_intercept": False}
    if fit.loss == "hinge":
        return svm.LinearSVC(**shared).fit(fit.X, fit.y)
    return svm.LinearSVR(epsilon=fit.parameter, **shared).fit(fit.X, fit.y)


def solve(fit: Fit, tol: float, solver: str = "", gram: bool = False) -> list[Model]:
    if fit.grouped or fit.loss not in ("logistic", "multinomial", "squared"):
        model = _single(fit, tol, solver)
        return [Model(np.squeeze(model.coef_.T), model.intercept_)]
    shared = {"tol": tol, "max_iter": _MANY, "warm_start": len(fit.l1s) > 1}
    if fit.loss != "squared":
        model, scale = LogisticRegression(solver=solver, random_state=0, **shared), fit.y.size
    elif len(fit.l1s) > 1 and not sp.issparse(fit.X):
        return _dense_path(fit, tol, gram)
    else:
        model, scale = ElasticNet(precompute=gram, positive=bool(fit.bounds), **shared), 1
    models = []
    for l1 in fit.l1s:
        strength, model.l1_ratio = fit.mix(l1)
        model.alpha = strength * scale
        model.fit(fit.X, fit.y)
        models.append(Model(np.squeeze(model.coef_.T).copy(), np.copy(model.intercept_)))
    return models
