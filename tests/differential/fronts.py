"""Each front end takes a case, and returns pairs of a case and the result for it."""

import contextlib
import functools
import io
import json
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

import sagapp_jax as sagapp
from sagapp_jax._cli.main import main
from sagapp_jax._files.model_file import load_model
from sagapp_jax.sklearn import ElasticNet, Lasso, LogisticRegression
from tests.differential import losses
from tests.differential.judge import NO_WARNING, Result

_CONTAINERS = {"dense": np.array, "fortran": np.asfortranarray}
_CONTAINERS |= {"csr": sp.csr_array, "csc": sp.csc_matrix, "coo": sp.coo_array}


def _matrix(case):
    return _CONTAINERS[case.container](case.X)


def problem(kind, X, y, **values):
    loss = losses.own if kind.loss == "own" else kind.loss
    fixed = {"fit_intercept": kind.fit_intercept, "positive": kind.positive}
    fixed |= {"standardize": "standardize" in kind.extras}
    if kind.delta is not None:
        fixed[losses.OPTIONS[kind.loss]] = kind.delta
    return sagapp.make_problem(X, y, loss=loss, **fixed, **values)


def values(case):
    names = "l1", "l2", "sample_weight", "class_weight", "penalty_factor"
    names += "offset", "bounds", "groups", "group_l1"
    return {name: getattr(case, name) for name in names}


def _settings(case):
    key = np.array([0, case.seed], np.uint32)
    return {"tol": case.tol, "w0": case.w0, "key": key}


def result(case, solution):
    end = jax.device_get(solution)
    if end.w.dtype != case.kind.dtype:
        raise TypeError(f"the weights are {end.w.dtype}")
    model, status = case.model(end.w, end.intercept), sagapp.Status(int(end.status)).name
    return case, Result(model, status, float(end.gap), float(end.objective), bool(end.converged))


def _solve(case, backend):
    mesh = jax.make_mesh((jax.device_count(),), ("rows",)) if jax.device_count() > 1 else None
    made = problem(case.kind, _matrix(case), case.y, mesh=mesh, **values(case))
    return [result(case, sagapp.solve(made, backend=backend, threads=1, **_settings(case)))]


@functools.lru_cache(maxsize=1)
def _jitted(kind):
    def fit(X, y, values, settings):
        return sagapp.solve(problem(kind, X, y, **values), threads=1, **settings)

    return jax.jit(fit)


def _jit(case):
    """Defaults are spelt out, so that the whole block is one program."""
    (n, d), given, settings = case.X.shape, values(case), _settings(case)
    weights = np.ones(n) if case.sample_weight is None else case.sample_weight
    given["sample_weight"] = weights.astype(case.kind.dtype)
    zeros = np.zeros((d, *case.y.shape[1:]), case.kind.dtype)
    settings["w0"] = zeros if case.w0 is None else case.w0
    return [result(case, _jitted(case.kind)(case.X, case.y, given, settings))]


def _path(case):
    made = problem(case.kind, _matrix(case), case.y, **values(case))
    path = jax.device_get(sagapp.solve_path(made, case.path, threads=1, **_settings(case)))
    l1 = case.path if np.ndim(case.path) else [path.l1[k] for k in range(case.path)]
    points = (jax.tree.map(lambda leaf, k=k: leaf[k], path) for k in range(len(l1)))
    return [
        result(case.but(l1=float(a), traits=(*case.traits, f"point {k}")), point)
        for k, (a, point) in enumerate(zip(l1, points, strict=True))
    ]


def _estimator(case):
    """An estimator aims at a power of its tol, which is made to be the case's."""
    kind, strength = case.kind, case.l1 + case.l2
    options = {"tol": case.tol ** (1 / 2 if strength else 2 / 3), "random_state": case.seed}
    options |= {"fit_intercept": kind.fit_intercept}
    ratio = case.l1 / strength if strength else 0.0
    if kind.loss != "squared":
        C = 1 / (strength * case.weights.sum()) if strength else np.inf
        options |= {"class_weight": case.class_weight, "n_jobs": 1}
        fit = LogisticRegression(C=C, l1_ratio=ratio, **options)
    elif case.l2:
        fit = ElasticNet(strength, l1_ratio=ratio, positive=kind.positive, **options)
    else:
        fit = Lasso(strength, positive=kind.positive, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        fit.fit(_matrix(case), case.y, sample_weight=case.sample_weight)
    status = NO_WARNING
    for warning in caught:
        separable = "No optimum exists" in str(warning.message)
        status = "SEPARABLE" if separable else warning.category.__name__
    # A ratio near one cannot carry all the digits of a far smaller l2.
    asked = case.but(l1=strength * ratio, l2=strength * (1 - ratio))
    return [(asked, Result(case.model(fit.coef_.T, fit.intercept_), status, float(fit.dual_gap_)))]


def _flags(case):
    kind, weights = case.kind, case.class_weight
    if isinstance(weights, dict):
        weights = ",".join(f"{label}:{factor}" for label, factor in weights.items())
    values = {"loss": kind.loss, "l1": case.l1, "l2": case.l2, "tol": case.tol, "seed": case.seed}
    values |= {"huber-delta": kind.delta, "class-weight": weights, "threads": 1}
    flags = [f"--{name}={value}" for name, value in values.items() if value is not None]
    return flags + ["--intercept"] * kind.fit_intercept + ["--positive"] * kind.positive


def _text(case):
    """The last column is always written, so that the file has the case's width."""
    last = case.X.shape[1] - 1
    for label, row in zip(case.y.tolist(), case.X.tolist(), strict=True):
        entries = (f"{j + 1}:{x}" for j, x in enumerate(row) if x or j == last)
        yield f"{label} {' '.join(entries)}\n"


def _command(case):
    out, err = io.StringIO(), io.StringIO()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)  # The command prints these.
        data, saved = Path(folder, "data"), Path(folder, "model")
        data.write_text("".join(_text(case)))
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                code = main(["train", str(data), str(saved), "--json", *_flags(case)])
            except SystemExit as stop:
                code = stop.code
        if code:
            raise RuntimeError(f"exit code {code}: {err.getvalue()}")
        file, report = load_model(saved), json.loads(out.getvalue())
    model = case.model(file.weights.toarray().T, file.intercepts)
    if report["nonzeros"] != np.count_nonzero(model.w):
        raise ValueError(f"it reports {report['nonzeros']} weights, but saved another number")
    gap = np.inf if report["gap"] is None else report["gap"]
    return [(case, Result(model, report["status"], gap, report["objective"], report["converged"]))]


FRONTS = {
    "solve": functools.partial(_solve, backend="native"),
    "plain": functools.partial(_solve, backend="jax"),
    "jit": _jit,
    "path": _path,
    "estimator": _estimator,
    "command": _command,
}
