"""scikit-learn 1.10, with its checks of the input turned off."""

import numpy as np
import scipy.sparse as sp
import sklearn
from sklearn.linear_model import ElasticNet, LogisticRegression, enet_path

from benchmarks.race.judge import Fit, Model

sklearn.set_config(assume_finite=True, skip_parameter_validation=True)
_MANY = 1_000_000


def _dense_path(fit: Fit, tol: float, gram: bool) -> list[Model]:
    """One Gram matrix serves the whole path, as in `LassoCV`."""
    means, mean = fit.X.mean(axis=0), fit.y.mean()
    options = {"l1_ratio": 1, "precompute": gram, "tol": tol, "max_iter": _MANY, "copy_X": False}
    path = enet_path(fit.X - means, fit.y - mean, alphas=np.array(fit.l1s), **options)[1]
    return [Model(w, mean - means @ w) for w in path.T]


def solve(fit: Fit, tol: float, solver: str = "", gram: bool = False) -> list[Model]:
    shared = {"tol": tol, "max_iter": _MANY, "warm_start": len(fit.l1s) > 1}
    if fit.loss != "squared":
        model, scale = LogisticRegression(solver=solver, random_state=0, **shared), fit.y.size
    elif len(fit.l1s) > 1 and not sp.issparse(fit.X):
        return _dense_path(fit, tol, gram)
    else:
        model, scale = ElasticNet(precompute=gram, **shared), 1
    models = []
    for l1 in fit.l1s:
        strength, model.l1_ratio = fit.mix(l1)
        model.alpha = strength * scale
        model.fit(fit.X, fit.y)
        models.append(Model(np.squeeze(model.coef_.T).copy(), np.copy(model.intercept_)))
    return models
