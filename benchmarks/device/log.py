"""Mini-batches on a click log, against SciPy's X.T @ (X @ w) and the native back end's epochs."""

import jax
import numpy as np

import sagapp_jax as sagapp
from benchmarks import datasets, measure
from benchmarks.device import common
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._solve.auto import Auto

_EPOCHS, _SWEEPS = (12, 48), Auto(Tuning(newton=False))


def report(rows: int, batch_size: int, dtype: str, repeats: int) -> None:
    X, y = datasets.click_log(rows, rows)
    X, w = X.astype(dtype), np.random.default_rng(0).normal(size=rows).astype(dtype)
    problem = sagapp.make_problem(X, y, l1=2.5 / rows)

    def fit(epochs: int) -> sagapp.Solution:
        solution = sagapp.solve(problem, tol=0, max_epochs=epochs, batch_size=batch_size)
        return jax.block_until_ready(solution)

    def saga(epochs: int) -> jax.Array:
        steps = epochs * rows // batch_size
        return sagapp.run(state, jax.random.key(0), steps).w.block_until_ready()

    print(f"\nA click log of {rows:,} rows and columns, in batches of {batch_size:,}")
    print(f"Compiling solve: {common.seconds_to_compile(lambda: fit(0)):.1f} s")
    state = sagapp.init(problem, sagapp.saga(batch_size=batch_size), backend="jax")
    print(f"Compiling run: {common.seconds_to_compile(lambda: saga(0)):.1f} s")

    calls = {"SciPy's X.T @ (X @ w)": (lambda: [X.T @ (X @ w) for _ in range(5)], 5.0)}
    for most in _EPOCHS:
        taken = float(fit(most).epochs)
        calls[f"solve, over {taken:.0f} with set-up and checks"] = lambda m=most: fit(m), taken
    calls["Mini-batch saga through run"] = lambda: saga(1), 1.0
    seconds = measure.fastest({name: call for name, (call, _) in calls.items()}, repeats)
    each = {name: seconds[name] / count for name, (_, count) in calls.items()}
    print("\n| An epoch of | ms | Times SciPy |\n|---|---|---|")
    for name, value in each.items():
        print(f"| {name} | {1e3 * value:.0f} | {value / next(iter(each.values())):.1f} |")

    tol = 1e-6 if dtype == "float64" else 1e-4
    print(
        f"\n| Epochs to {tol:g} | Batches | Native | Native, by sweeps alone |\n|---|---|---|---|"
    )
    for name, strength in ("l1", 2.5), ("l1", 0.5), ("l2", 1):
        penalty = {"l1": 0.0, name: strength / rows}
        ours = sagapp.solve(problem.with_penalty(**penalty), tol=tol, batch_size=batch_size)
        native = [common.on_cpu(X, y, tol, method, **penalty) for method in (None, _SWEEPS)]
        counts = (f"{s.epochs:.0f}{'' if s.converged else ', in vain'}" for s in (ours, *native))
        print(f"| {name}·n = {strength} | {' | '.join(counts)} |", flush=True)
