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
from sagapp_jax import load_model
from sagapp_jax import sklearn as estimators
from sagapp_jax._cli.main import main
from tests.differential import losses
from tests.differential.judge import NO_WARNING, Result

_CONTAINERS = {"dense": np.array, "fortran": np.asfortranarray}
_CONTAINERS |= {"csr": sp.csr_array, "csc": sp.csc_matrix, "coo": sp.coo_array}


def _matrix(case, columns=slice(None)):
    return _CONTAINERS[case.container](case.X[:, columns])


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
    return {"w0": case.w0, "key": key} | _tol(case, case.tol)


def _tol(case, tol):
    return {} if "default tol" in case.traits else {"tol": tol}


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


def _unfitted(case):
    """The estimator for the case, and the case with the penalties as that will compute them."""
    kind, loss, grouped = case.kind, case.kind.loss, case.groups is not None
    strength = case.l1 + (case.group_l1 if grouped else case.l2)
    ratio = case.l1 / strength if strength else 0.0
    C = 1 / (strength * case.weights.sum()) if strength else np.inf
    seeded, mixed = {"random_state": case.seed}, {"alpha": strength, "l1_ratio": ratio}
    classifying = seeded | {"C": C, "class_weight": case.class_weight}
    if loss in ("logistic", "multinomial"):
        fit = estimators.LogisticRegression(l1_ratio=ratio, n_jobs=1, **classifying)
    elif loss in losses.BINARY:
        fit = estimators.LinearSVC("l1" if case.l1 else "l2", loss, **classifying)
    elif loss in losses.SUPPORT_VECTORS:
        fit = estimators.LinearSVR(epsilon=kind.delta, C=C, loss=loss, **seeded)
    elif loss == "quantile":
        fit = estimators.QuantileRegressor(quantile=kind.delta, alpha=strength)
    elif loss == "tweedie":
        fit = estimators.TweedieRegressor(power=kind.delta, **mixed)
    elif loss in losses.LOG_LINKED:
        fit = getattr(estimators, f"{loss.title()}Regressor")(**mixed)
    elif grouped:
        fit = estimators.GroupLasso(groups=case.groups, **mixed, **seeded)
    elif case.l2:
        fit = estimators.ElasticNet(positive=kind.positive, **mixed, **seeded)
    else:
        fit = estimators.Lasso(strength, positive=kind.positive, **seeded)
    # A ratio near one cannot carry all the digits of a far smaller rest.
    rest = {"group_l1" if grouped else "l2": strength * (1 - ratio)}
    return fit, case.but(l1=strength * ratio, **rest)


def _estimator(case):
    """An estimator aims at a power of its tol, which is made to be the case's."""
    (fit, case), kind = _unfitted(case), case.kind
    power = 2 if case.penalised and not case.loss.kinks else 1.5
    # A support vector machine's intercept is the penalised weight of a last column of ones.
    bias = kind.loss in losses.SUPPORT_VECTORS and "column of ones" in case.traits
    bias = bias and case.X.shape[1] > 1
    fit.set_params(fit_intercept=kind.fit_intercept or bias, **_tol(case, case.tol ** (1 / power)))
    X = _matrix(case, slice(-1 if bias else None))
    offset = {} if case.offset is None else {"offset": case.offset}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        fit.fit(X, case.y, sample_weight=case.sample_weight, **offset)
    status = NO_WARNING
    for warning in caught:
        separable = "No optimum exists" in str(warning.message)
        status = "SEPARABLE" if separable else warning.category.__name__
    w, b = (np.append(fit.coef_, fit.intercept_), 0) if bias else (fit.coef_.T, fit.intercept_)
    end = Result(case.model(w, b), status, float(fit.dual_gap_), promise=fit.tol)
    return [(case.but(tol=fit.tol**power), end)]


def _flags(case, folder):
    kind, weights = case.kind, case.class_weight
    if isinstance(weights, dict):
        weights = ",".join(f"{label}:{factor}" for label, factor in weights.items())
    values = {"loss": kind.loss, "l1": case.l1, "l2": case.l2, "group_l1": case.group_l1}
    values |= {"class_weight": weights, "seed": case.seed, "threads": 1} | _tol(case, case.tol)
    values[losses.OPTIONS.get(kind.loss)] = kind.delta
    for name in ("offset", "groups"):
        if (column := getattr(case, name)) is not None:
            values[name] = Path(folder, name)
            values[name].write_text("".join(f"{x}\n" for x in column.tolist()))
    flags = [f"--{name.replace('_', '-')}={x}" for name, x in values.items() if x is not None]
    if case.bounds:
        ends = enumerate(np.transpose(case.bounds).tolist(), 1)
        flags += [f"--bounds={j}={low}:{high}" for j, (low, high) in ends]
    flags += ["--standardize"] * ("standardize" in kind.extras)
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
                code = main(["train", str(data), str(saved), "--json", *_flags(case, folder)])
            except SystemExit as stop:
                code = stop.code
        if code:
            raise RuntimeError(f"exit code {code}: {err.getvalue()}")
        file, report = load_model(saved), json.loads(out.getvalue())
    model = case.model(file.coefficients.toarray().T, file.intercepts)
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
