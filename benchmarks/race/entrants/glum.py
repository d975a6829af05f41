"""glum, on tabmat's dense, sparse and categorical blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
import tabmat
from glum import GeneralizedLinearRegressor

from benchmarks.race.judge import Fit, Model


def _fields(X: sp.csc_matrix) -> Iterator[range]:
    """Runs of three or more columns that hold exactly one 1 in each row."""
    start = 0
    while start < X.shape[1]:
        stop = int(np.searchsorted(X.indptr, X.indptr[start] + X.shape[0]))
        entries = slice(X.indptr[start], X.indptr[min(stop, X.shape[1])])
        if (
            start + 3 <= stop <= X.shape[1]
            and (X.data[entries] == 1).all()
            and (np.bincount(X.indices[entries], minlength=X.shape[0]) == 1).all()
        ):
            yield range(start, stop)
            start = stop
        else:
            start += 1


def arrange(fit: Fit) -> Any:
    X = sp.csc_matrix(fit.X)
    fields = [np.array(field) for field in _fields(X)]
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


def solve(fit: Fit, tol: float) -> list[Model]:
    (strength, ratio), path = fit.mix(fit.l1s[0]), len(fit.l1s) > 1
    logistic = fit.loss == "logistic"
    model = GeneralizedLinearRegressor(
        family="binomial" if logistic else "normal",
        alpha=list(fit.l1s) if path else strength,
        alpha_search=path,
        l1_ratio=ratio,
        gradient_tol=tol * (1 if logistic else fit.at_zero**0.5),
        max_iter=1000,
        check_input=False,
    ).fit(fit.X, (fit.y > 0).astype(float) if logistic else fit.y)
    if path:
        return list(map(Model, model.coef_path_, model.intercept_path_))
    return [Model(model.coef_, model.intercept_)]
