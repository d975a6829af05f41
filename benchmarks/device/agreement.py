"""Whether the device's fits converge, and their gaps bound the error that the CPU finds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import sagapp_jax as sagapp
from benchmarks import datasets
from benchmarks.device import common, table


def cases() -> Iterator[tuple[str, Any, np.ndarray, dict[str, float]]]:
    """One for each layout of the data, and for each kind of round."""
    rng = np.random.default_rng(0)
    yield "Even sparse rows", *datasets.click_log(20_000, 20_000), {"l1": 2e-5}
    yield "Skewed sparse rows", *datasets.corpus(2000, 20_000), {"l2": 1e-4}
    X = rng.normal(size=(4000, 600))
    yield "Dense, by sweeps", X, datasets.labels(rng, X[:, :9].sum(axis=1), 0.5), {"l2": 0.01}
    X, y = table.synthetic(20_000)
    yield "Dense, by Newton steps", X, y, {"l1": 1e-3}
    yield "Three classes", X, (y > 0) * (1.0 + (X[:, 0] > X[:, 0].mean())), {"l2": 1e-2}


def agrees(error: float, fit: sagapp.Solution, best: sagapp.Solution) -> bool:
    """`error` is the fit's true objective, less that of the `best`."""
    return bool(fit.converged) and -best.gap <= error <= fit.gap


def report(dtype: str) -> bool:
    tol, verdicts = 1e-8 if dtype == "float64" else 1e-4, []
    print(f"\n| To {tol:g} | Error | Gap | Agrees |\n|---|---|---|---|")
    for name, X, y, penalty in cases():
        X, options = X.astype(dtype), penalty | {"fit_intercept": True}
        fit = sagapp.solve(common.make_problem(X, y, **options), tol=tol, batch_size=64)
        best = common.on_cpu(X, y, 1e-11, **options)
        ours, least = (common.objective(X, y, s.w, s.intercept, **penalty) for s in (fit, best))
        verdicts.append(agrees(ours - least, fit, best))
        verdict = "yes" if verdicts[-1] else "NO"
        print(f"| {name} | {ours - least:.1e} | {float(fit.gap):.1e} | {verdict} |", flush=True)
    return all(verdicts)
