"""adelie's `grpnet`."""

from typing import Any

import adelie as ad
import numpy as np
import scipy.sparse as sp

from benchmarks.race.judge import Fit, Model
from benchmarks.race.peers import THREADS


def _threads(fit: Fit) -> int:
    """Its threads share each column, which pays only if columns are long."""
    return THREADS if fit.y.size > 100_000 and not isinstance(fit.X, _SPARSE) else 1


_FAMILIES = {("squared", 1): "gaussian", ("squared", 2): "multigaussian", ("poisson", 1): "poisson"}
_SPARSE = (sp.csc_matrix, ad.adelie_core.matrix.MatrixNaiveSparse64F)


def arrange(fit: Fit) -> Any:
    kind = ad.matrix.sparse if sp.issparse(fit.X) else ad.matrix.dense
    return kind(fit.X, method="naive", n_threads=_threads(fit))


def _family(fit: Fit) -> Any:
    if fit.loss == "logistic":
        return ad.glm.binomial((fit.y > 0).astype(float))
    return getattr(ad.glm, _FAMILIES[fit.loss, fit.y.ndim])(fit.y)


def _options(fit: Fit) -> dict[str, Any]:
    options = {"offsets": fit.offset}
    if fit.groups is not None:
        options["groups"] = np.unique(fit.groups, return_index=True)[1]
    if fit.bounds:
        sides = [np.clip([side], -1e100, 1e100) for side in fit.bounds]
        options["constraints"] = [ad.constraint.box(*sides) for _ in range(fit.X.shape[1])]
    return options


def solve(fit: Fit, tol: float, steps: int = 1) -> list[Model]:
    strengths, ratio = [fit.mix(l1)[0] for l1 in fit.l1s], fit.mix(fit.l1s[0])[1]
    if len(strengths) == 1:
        strengths = [strengths[0] * multiple for multiple in fit.lead_in(steps)]
    targets = fit.y.size // len(fit.y)  # It divides the loss by them, and counts them in a group.
    state = ad.grpnet(
        fit.X,
        _family(fit),
        alpha=ratio,
        lmda_path=np.array(strengths) / targets**1.5,
        tol=tol,
        irls_tol=tol,
        max_iters=10**8,
        early_exit=False,
        n_threads=_threads(fit),
        progress_bar=False,
        **_options(fit),
    )
    if len(state.intercepts) < len(strengths):
        return []
    kept = slice(-len(fit.l1s), None)
    weights = state.betas[kept].toarray().reshape(len(fit.l1s), -1, *fit.y.shape[1:])
    return list(map(Model, weights, state.intercepts[kept]))
