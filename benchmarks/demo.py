"""Fits ℓ1 logistic regression to a generated click log, and scores it on held-out rows."""

import time

import jax
import numpy as np
from scipy.stats import rankdata

import sagapp_jax as sagapp
from benchmarks.datasets import click_log

TRAINING_ROWS, HELD_OUT_ROWS, COLUMNS = 300_000, 60_000, 300_000


def area_under_curve(margins: np.ndarray, y: np.ndarray) -> float:
    """The chance that a positive row outranks a negative one, with a tie counting half."""
    positives, negatives = np.sum(y > 0), np.sum(y < 0)
    return (rankdata(margins)[y > 0].mean() - (positives + 1) / 2) / negatives


def print_scores(name: str, margins: np.ndarray, y: np.ndarray) -> None:
    accuracy, log_loss = np.mean((margins > 0) == (y > 0)), np.logaddexp(0, -y * margins).mean()
    print(f"{name:<16}{accuracy:>10.4f}{log_loss:>10.4f}{area_under_curve(margins, y):>10.4f}")


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    n = TRAINING_ROWS
    print(f"Generating a click log: {n:,} training rows, {COLUMNS:,} columns", flush=True)
    X, y = click_log(n + HELD_OUT_ROWS, COLUMNS)

    start = time.perf_counter()
    problem = sagapp.make_problem(X[:n], y[:n], l1=2.5 / n, fit_intercept=True)
    solution = sagapp.solve(problem, tol=1e-6, progress=True)
    seconds = time.perf_counter() - start

    w = np.asarray(solution.w)
    print(solution.message)
    print(f"time       {seconds:.1f} s with compilation, {solution.epochs:.0f} epochs")
    print(f"objective  {solution.objective:.8f}")
    print(f"gap        {solution.gap:.1e}, a bound on the objective's excess over the optimum")
    print(f"nonzeros   {np.count_nonzero(w):,} of {w.size:,}\n")

    base_rate = np.mean(y[:n] > 0)
    print(f"{'Held-out rows':<16}{'accuracy':>10}{'log loss':>10}{'AUC':>10}")
    print_scores("this model", X[n:] @ w + float(solution.intercept), y[n:])
    print_scores(
        "the base rate", np.full(HELD_OUT_ROWS, np.log(base_rate / (1 - base_rate))), y[n:]
    )


if __name__ == "__main__":
    main()
