"""The usual way: pandas, `OneHotEncoder` and a solver. It runs in the peers' environment.

python pipeline.py TRAIN TEST L2_TIMES_N SOLVER...

It prints a line of JSON for each stage. A solver's memory is the most held while it ran.
"""

import json
import os
import re
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import OneHotEncoder, StandardScaler


class Encoder:
    """Gives `OneHotEncoder` pandas's codes, which is three times as fast as giving it strings.

    The counts are scaled, which helps every solver.
    """

    def __init__(self) -> None:
        self.fill, self.scale = SimpleImputer(add_indicator=True), StandardScaler(with_mean=False)
        self.known: dict[str, pd.Index] = {}
        self.levels = OneHotEncoder(handle_unknown="ignore")

    def __call__(self, path: str, method: str) -> tuple[Any, np.ndarray]:
        names = pd.read_csv(path, nrows=0).columns
        fields = [name for name in names if name.startswith("C")]
        types = dict.fromkeys(names, "float64") | dict.fromkeys(fields, "category")
        frame = pd.read_csv(path, engine="pyarrow", dtype=types)
        y, counts = frame.pop("click").to_numpy(), frame.drop(columns=fields)
        counts = getattr(self.scale, method)(getattr(self.fill, method)(counts))
        for name in fields:
            known = self.known.setdefault(name, frame[name].cat.categories)
            column = frame[name] if method != "transform" else frame[name].cat.set_categories(known)
            frame[name] = column.cat.codes.mask(column.isna() & frame[name].notna(), -2)
        levels = getattr(self.levels, method)(frame[fields])
        del frame
        return sp.hstack([sp.csr_matrix(counts), levels], format="csr"), y


def _liblinear(X: Any, y: np.ndarray, cost: float) -> np.ndarray:
    from liblinear import liblinearutil as ll

    problem = ll.problem(y.astype(float), X, bias=1)
    options = f"-s 0 -c {cost} -B 1 -R -m {len(os.sched_getaffinity(0))} -q"
    model = ll.train(problem, ll.parameter(options))
    return np.ctypeslib.as_array(model.w, (X.shape[1] + 1,)) * (2 * model.get_labels()[0] - 1)


def _scikit_learn(X: Any, y: np.ndarray, cost: float, solver: str) -> np.ndarray:
    model = LogisticRegression(C=cost, solver=solver, max_iter=10_000).fit(X, y)
    return np.append(model.coef_, model.intercept_)


def _report(stage: str, start: float, **figures: float) -> None:
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    figures |= {"seconds": time.perf_counter() - start, "peak": 1024 * int(peak[1])}
    print(json.dumps({"stage": stage, **figures}), flush=True)


def main(train: str, test: str, strength: str, *solvers: str) -> None:
    encoder, start, cost = Encoder(), time.perf_counter(), 1 / float(strength)
    X, y = encoder(train, "fit_transform")
    _report("encoding", start, columns=X.shape[1])
    weights = {}
    for solver in solvers:
        Path("/proc/self/clear_refs").write_text("5")
        start = time.perf_counter()
        is_liblinear = solver == "liblinear"
        weights[solver] = (
            _liblinear(X, y, cost) if is_liblinear else _scikit_learn(X, y, cost, solver)
        )
        _report(solver, start)
    X, y = encoder(test, "transform")
    losses = {s: log_loss(y, 1 / (1 + np.exp(-X @ w[:-1] - w[-1]))) for s, w in weights.items()}
    print(json.dumps({"stage": "losses", **losses}))


if __name__ == "__main__":
    main(*sys.argv[1:])
