"""adelie's `grpnet`, with groups of one column."""

from typing import Any

import adelie as ad
import numpy as np
import scipy.sparse as sp

from benchmarks.race.judge import Fit, Model
from benchmarks.race.peers import THREADS


def _threads(fit: Fit) -> int:
    """Its threads share each column, which pays only if columns are long."""
    return THREADS if fit.y.size > 100_000 and not isinstance(fit.X, _SPARSE) else 1


_SPARSE = (sp.csc_matrix, ad.adelie_core.matrix.MatrixNaiveSparse64F)


def arrange(fit: Fit) -> Any:
    kind = ad.matrix.sparse if sp.issparse(fit.X) else ad.matrix.dense
    return kind(fit.X, method="naive", n_threads=_threads(fit))


def solve(fit: Fit, tol: float, steps: int = 1) -> list[Model]:
    strengths, ratio = [fit.mix(l1)[0] for l1 in fit.l1s], fit.mix(fit.l1s[0])[1]
    if len(strengths) == 1:
        strengths = [strengths[0] * multiple for multiple in fit.lead_in(steps)]
    logistic = fit.loss == "logistic"
    state = ad.grpnet(
        fit.X,
        ad.glm.binomial((fit.y > 0).astype(float)) if logistic else ad.glm.gaussian(fit.y),
        alpha=ratio,
        lmda_path=np.array(strengths),
        tol=tol,
        irls_tol=tol,
        max_iters=10**8,
        early_exit=False,
        n_threads=_threads(fit),
        progress_bar=False,
    )
    if len(state.intercepts) < len(strengths):
        return []
    kept = slice(-len(fit.l1s), None)
    return list(map(Model, state.betas[kept].toarray(), state.intercepts[kept]))
