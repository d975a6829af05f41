"""What shows only on a problem large enough for threads, and for a solve that takes a while."""

import signal
import time

import chex
import numpy as np
import pytest

import sagapp_jax as sagapp
from benchmarks.datasets import click_log


@pytest.mark.usefixtures("sweeps_only")
def test_threads_are_reproducible_and_reach_the_same_optimum(native, x64):
    X, y = click_log(60_000, 20_000)
    l1, solutions = 2.5 / y.size, []
    problem = sagapp.make_problem(X, y, l1=l1, fit_intercept=True)
    for threads in (1, 2, 5):
        first, again = (sagapp.solve(problem, tol=1e-7, threads=threads) for _ in range(2))
        chex.assert_trees_all_equal(first, again)
        w, b = np.asarray(first.w), float(first.intercept)
        objective = np.logaddexp(0, -y * (X @ w + b)).mean() + l1 * np.abs(w).sum()
        assert first.converged and first.objective == pytest.approx(objective, rel=1e-12)
        solutions.append(first)
    assert np.ptp([each.objective for each in solutions]) <= max(each.gap for each in solutions)
    assert np.any(solutions[0].w != solutions[1].w), "the problem is too small for threads"


def test_ctrl_c_interrupts_a_solve(native, python):
    child = python("""
import signal, sagapp_jax as sagapp
from benchmarks.datasets import click_log
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = sagapp.make_problem(*click_log(50_000, 50_000), l1=1e-9)
method = sagapp.saga(1e-3)  # Far too short a step to finish.
sagapp.solve(problem, method, max_epochs=1)
try:
    print("solving", flush=True)
    sagapp.solve(problem, method, max_epochs=10**7)
except KeyboardInterrupt:
    print("interrupted")
""")
    assert child.stdout.readline() == "solving\n"
    time.sleep(0.5)
    child.send_signal(signal.SIGINT)
    assert (child.communicate(timeout=60)[0], child.returncode) == ("interrupted\n", 0)
