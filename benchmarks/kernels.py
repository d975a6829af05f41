"""The native kernels against SciPy's X.T @ (X @ w), and the cost of `step` as the problem grows."""

import argparse
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import sagapp_jax as sagapp
from benchmarks import datasets, measure
from sagapp_jax._primitives.backend import Backend

_STEPS_IN_SCAN = 100_000


def _waited(function: Callable[..., Any], *args: Any) -> Callable[[], Any]:
    jax.block_until_ready(function(*args))  # Compiles it.
    return lambda: jax.block_until_ready(function(*args))


def passes_and_steps(rows: int) -> None:
    X, y = datasets.click_log(rows, rows)
    problem = sagapp.make_problem(X, y, l1=2.5 / rows)
    key, w = jax.random.key(0), np.random.default_rng(0).normal(size=rows)
    stepping = sagapp.run(sagapp.init(problem, sagapp.saga()), key, rows)
    passing = sagapp.init(problem, sagapp.saga_plus_plus(p=1), w0=w)

    def passes(threads: int) -> Callable[[], Any]:
        def one(_: int, table: jax.Array, problem: Any, w: jax.Array) -> jax.Array:
            return Backend("native", threads).full_pass(problem, w, 0.0, table, 1.0).table

        ten = jax.jit(
            lambda table, *args: jax.lax.fori_loop(0, 10, lambda k, t: one(k, t, *args), table)
        )
        return _waited(ten, passing.table, problem, passing.w)

    calls = {
        "SciPy's X.T @ (X @ w)": (lambda: X.T @ (X @ w), 1),
        "n single steps through run": (_waited(sagapp.run, stepping, key, rows), 1),
        "a full step through run": (_waited(sagapp.run, passing, key, 10), 10),
        "a full pass, one thread": (passes(1), 10),
        "a full pass, two threads": (passes(2), 10),
    }
    seconds = measure.fastest({name: call for name, (call, _) in calls.items()}, repeats=5)
    each = {name: seconds[name] / count for name, (_, count) in calls.items()}
    for name, value in each.items():
        print(f"{name}: {1e3 * value:.0f} ms, {value / next(iter(each.values())):.2f} times SciPy")


def step_in_scan(rows: int) -> None:
    keys = jax.random.split(jax.random.key(0), _STEPS_IN_SCAN)

    @jax.jit
    def loop(state: sagapp.State, keys: jax.Array) -> jax.Array:
        return jax.lax.scan(lambda state, key: (sagapp.step(state, key), None), state, keys)[0].w

    sizes = [(20_000, 10_000), (rows, rows)]
    problems = [sagapp.make_problem(*datasets.click_log(n, d), l1=2.5 / n) for n, d in sizes]
    for backend in ("native", "jax"):
        calls = {
            str(p.shape): _waited(loop, sagapp.init(p, backend=backend), keys) for p in problems
        }
        small, large = (1e6 * s / _STEPS_IN_SCAN for s in measure.fastest(calls, 2).values())
        print(f"step in scan, {backend}: {small:.1f} to {large:.1f} µs, {large / small:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="and columns, of the click log")
    rows = parser.parse_args().rows
    jax.config.update("jax_enable_x64", True)
    passes_and_steps(rows)
    step_in_scan(rows)


if __name__ == "__main__":
    main()
