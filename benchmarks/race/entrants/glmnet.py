"""R's glmnet. One R process holds the data, and times the fits itself."""

import itertools
import os
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks.race.judge import Fit, Model

_R = subprocess.Popen(
    [os.environ["RSCRIPT"], "--vanilla", Path(__file__).with_suffix(".R")],
    stdin=subprocess.PIPE,
    stdout=subprocess.PIPE,
    text=True,
    bufsize=1,
)
_keys = itertools.count(1)  # Each heat is a fork, and so starts again from one.


class _Held(NamedTuple):
    key: int
    columns: int


def _ask(expression: str) -> str:
    print(expression, file=_R.stdin)
    return _R.stdout.readline().strip()


def arrange(fit: Fit) -> _Held:
    X, sparse, held = fit.X, sp.issparse(fit.X), _Held(next(_keys), fit.X.shape[1])
    y = (fit.y > 0).astype(float) if fit.loss == "logistic" else fit.y
    parts = [X.indptr.astype(np.int32), X.indices.astype(np.int32), X.data] if sparse else [X.T]
    classes = int(y.max()) + 1 if fit.loss in ("logistic", "multinomial") else 0
    offset = np.zeros(0) if fit.offset is None else fit.offset
    sizes = *X.shape, X.nnz if sparse else -1, classes, y.size // len(y), offset.size
    with tempfile.NamedTemporaryFile() as file:
        for part in (y.T, offset, *parts):
            part.tofile(file)
        file.flush()
        answer = _ask(f"read_fold({held.key}, {file.name!r}, {', '.join(map(str, sizes))})")
    if answer != "ok":
        raise RuntimeError(f"R says: {answer}")
    return held


def _options(fit: Fit) -> str:
    if fit.loss in ("gamma", "tweedie"):
        family = 'Gamma(link="log")' if fit.loss == "gamma" else f"tweedie({fit.power})"
    else:
        squared = "mgaussian" if fit.y.ndim > 1 else "gaussian"
        family = repr({"logistic": "binomial", "squared": squared}.get(fit.loss, fit.loss))
    options = f"family={family}, standardize={str(fit.scales is not None).upper()}"
    if fit.bounds:
        options += ", lower.limits={}, upper.limits={}".format(*fit.bounds).replace("inf", "Inf")
    return options


def timed_solve(fit: Fit, tol: float, cap: float, steps: int = 1) -> tuple[list[Model], float]:
    """Returns the models and R's own seconds, or raises TimeoutError."""
    # For the squared loss it scales y to unit variance, which divides l2 by y's deviation.
    l2 = fit.l2 * (float(fit.y.std()) if fit.loss == "squared" else 1)
    strengths = [l1 + l2 for l1 in fit.l1s]
    ratio = fit.l1s[0] / strengths[0] if fit.l1s[0] else 0
    if len(strengths) == 1:
        strengths = [strengths[0] * multiple for multiple in fit.lead_in(steps)]
    with tempfile.NamedTemporaryFile() as file:
        answer = _ask(
            f"fit({cap}, key={fit.X.key}, path={file.name!r}, kept={len(fit.l1s)}, thresh={tol}, "
            f"lambda=c({', '.join(map(str, strengths))}), alpha={ratio}, {_options(fit)})"
        )
        numbers = np.fromfile(file.name)
    if answer == "stopped":
        raise TimeoutError
    if not answer[:1].isdigit():
        raise RuntimeError(f"R says: {answer}")
    if not numbers.size:
        return [], float(answer)
    solutions = numbers.reshape(len(fit.l1s), -1, fit.X.columns + 1)
    return [Model(np.squeeze(s[:, :-1].T), s[:, -1]) for s in solutions], float(answer)
