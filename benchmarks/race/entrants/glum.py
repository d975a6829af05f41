"""glum, on tabmat's dense, sparse and categorical blocks."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import tabmat
from glum import GeneralizedLinearRegressor, TweedieDistribution

from benchmarks.race import sets
from benchmarks.race.judge import Fit, Model


def arrange(fit: Fit) -> Any:
    X = sp.csc_matrix(fit.X)
    fields = [np.array(field) for field in sets.fields(X) if len(field) > 2]
    blocks = [
        tabmat.CategoricalMatrix(
            (X[:, field] @ np.arange(field.size)).astype(int), categories=np.arange(field.size)
        )
        for field in fields
    ]
    rest = np.setdiff1d(np.arange(X.shape[1]), np.concatenate([[], *fields]))
    full = np.diff(X.indptr)[rest] > 0.1 * X.shape[0]  # tabmat's own threshold.
    if full.any():
        blocks.append(tabmat.DenseMatrix(X[:, rest[full]].toarray(order="F")))
        fields.append(rest[full])
    if not full.all():
        blocks.append(tabmat.SparseMatrix(X[:, rest[~full]]))
        fields.append(rest[~full])
    return blocks[0] if len(blocks) == 1 else tabmat.SplitMatrix(blocks, fields)


def _options(fit: Fit) -> dict[str, Any]:
    family = {"logistic": "binomial", "squared": "normal"}.get(fit.loss, fit.loss)
    options = {"family": TweedieDistribution(fit.power) if family == "tweedie" else family}
    for name, side in zip(("lower_bounds", "upper_bounds"), fit.bounds or (), strict=False):
        options[name] = np.full(fit.X.shape[1], float(side))
    return options | {"scale_predictors": fit.scales is not None}


def solve(fit: Fit, tol: float) -> list[Model]:
    (strength, ratio), path = fit.mix(fit.l1s[0]), len(fit.l1s) > 1
    logistic = fit.loss == "logistic"
    model = GeneralizedLinearRegressor(
        alpha=list(fit.l1s) if path else strength,
        alpha_search=path,
        l1_ratio=ratio,
        gradient_tol=tol * (fit.at_zero**0.5 if fit.loss == "squared" else 1),
        max_iter=1000,
        check_input=False,
        **_options(fit),
    ).fit(fit.X, (fit.y > 0).astype(float) if logistic else fit.y, offset=fit.offset)
    if path:
        return list(map(Model, model.coef_path_, model.intercept_path_))
    return [Model(model.coef_, model.intercept_)]
