"""How an epoch's time and the peak memory of `solve` grow with the rows, and fall with threads."""

import argparse
import functools

import jax
import numpy as np

import sagapp_jax as sagapp
from benchmarks import datasets, measure
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._solve.auto import Auto

_SWEEPS = Auto(Tuning(newton=False))

_EPOCHS = 12


def _fit(X: object, y: np.ndarray, threads: int) -> None:
    problem = sagapp.make_problem(X, y, l1=2.5 / y.size)
    sagapp.solve(problem, _SWEEPS, tol=0, max_epochs=_EPOCHS, threads=threads)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=300_000, help="of the smaller click log")
    rows = parser.parse_args().rows
    jax.config.update("jax_enable_x64", True)
    print("| Rows and columns | Threads | ms an epoch | Peak MB |\n|---|---|---|---|")
    for n in (rows, 10 * rows):
        X, y = datasets.click_log(n, n)
        for threads in (1, 2):
            sagapp.solve(
                sagapp.make_problem(X, y), _SWEEPS, max_epochs=0, threads=threads
            )  # Compiles.
            fit = functools.partial(_fit, X, y, threads)
            _, seconds, memory = min(measure.timed_with_memory(fit) for _ in range(2))
            print(f"| {n:,} | {threads} | {1e3 * seconds / _EPOCHS:.0f} | {memory / 1e6:.0f} |")


if __name__ == "__main__":
    main()
