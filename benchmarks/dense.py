"""The dense kernels beside this machine's limits, for which BLAS on the same cores stands in."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import sagapp_jax as sagapp
from benchmarks import measure
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import ModelPlan
from sagapp_jax._system.cpus import usable_cores

_SHAPES = (2_000_000, 24), (250_000, 200), (50_000, 1000)  # Each is far larger than the cache.
_BACKEND = Backend("native", usable_cores())


@jax.jit
def _full_pass(problem: Any, w: Any) -> Any:
    table, one = problem.zeros(problem.shape[0]), np.float64(1)
    return _BACKEND.full_pass(problem, w, problem.zeros(), table, one)


@jax.jit
def _newton_step(problem: Any, w: Any) -> Any:
    (n, d), ones = problem.shape, np.ones(problem.shape[1])
    plan: Any = np.int32(1), 0.0, np.int32(d), 1e-4, ones, 1.0 * n, n * ones, ones, ones, None
    return _BACKEND.model_step(problem, w, problem.zeros(), problem.zeros(n), ModelPlan(*plan))


def _seconds(call: Callable[[], Any]) -> float:
    time.sleep(0.3)  # BLAS's idle threads spin for a while.
    return min(measure.timed(lambda: jax.block_until_ready(call()))[1] for _ in range(5))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    square = rng.normal(size=(2000, 2000))
    peak = 2 * 2000**3 / _seconds(lambda: square @ square) / 1e9
    print(f"BLAS multiplies square matrices at {peak:.0f} GFLOP/s.\n")
    print("| Shape | `X @ w`, GB/s | Full pass, GB/s | `X.T @ X`, GFLOP/s | Newton step, GFLOP/s |")
    print("|---" * 5 + "|")
    for n, d in _SHAPES:
        X, w = rng.random((n, d)) - 0.5, rng.normal(size=d) / d
        problem = sagapp.make_problem(X, rng.random(n) < 0.5, l2=1 / n)
        calls = (
            (X.nbytes, functools.partial(np.matmul, X, w)),
            (X.nbytes, functools.partial(_full_pass, problem, w)),
            (n * d * d, functools.partial(np.matmul, X.T, X)),
            (n * d * d, functools.partial(_newton_step, problem, w)),
        )
        rates = (f"{work / _seconds(call) / 1e9:.0f}" for work, call in calls)
        print(f"| {n:,} × {d:,} | {' | '.join(rates)} |", flush=True)


if __name__ == "__main__":
    main()
