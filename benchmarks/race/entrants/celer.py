"""celer's least squares. Its logistic regression cannot fit an intercept."""

from typing import Any

import numpy as np
from celer import ElasticNet, GroupLasso
from celer.homotopy import mtl_path

from benchmarks.race.judge import Fit, Model


def _multitask(fit: Fit, tol: float) -> Model:
    """Its estimator for this calls a method that scikit-learn no longer has."""
    means, mean = fit.X.mean(axis=0), fit.y.mean(axis=0)
    data = fit.X - means, np.asfortranarray(fit.y - mean)
    w = mtl_path(*data, alphas=np.array(fit.l1s), tol=tol, max_iter=1000)[1][..., 0].T
    return Model(w, mean - means @ w)


def _model(fit: Fit, **shared: Any) -> Any:
    if fit.grouped:
        sizes = np.bincount(fit.groups)
        return GroupLasso(sizes.tolist(), weights=np.sqrt(sizes), **shared)
    return ElasticNet(positive=bool(fit.bounds), **shared)


def solve(fit: Fit, tol: float) -> list[Model]:
    if fit.y.ndim > 1:
        return [_multitask(fit, tol)]
    model, models = _model(fit, tol=tol, max_iter=1000, warm_start=len(fit.l1s) > 1), []
    for l1 in fit.l1s:
        model.alpha, model.l1_ratio = fit.mix(l1)
        model.fit(fit.X, fit.y)
        models.append(Model(model.coef_.T.copy(), model.intercept_))
    return models
