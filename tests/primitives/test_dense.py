"""The kernels for dense rows, against those for sparse ones, with each set of instructions."""

import chex
import jax
import numpy as np
import pytest

import sagapp_jax as sagapp
from sagapp_jax._data.dense import Dense
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._solve.auto import Auto

pytestmark = pytest.mark.usefixtures("x64", "native")


def table(seed, n, d, loss, dtype=float):
    """Off-centre, rare and empty columns, and some rows of no weight."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < rng.choice([0, 0.1, 1, 1, 1], d))
    signal = X[:, :9].sum(axis=1) + rng.normal(size=n)
    X[:, 0] = 40 * (seed % 2) + rng.normal(size=n)
    y = np.digitize(signal, [-1, 1] if loss == "multinomial" else [0])
    options = {"loss": loss, "fit_intercept": True, "sample_weight": rng.integers(3, size=n)}
    problem = sagapp.make_problem(X.astype(dtype), y, l2=1e-3, **options)
    assert type(problem.rows) is Dense
    return problem.with_penalty(l1=rng.choice([0, 0.05, 0.4]) * float(sagapp.l1_max(problem)))


def compare(problem, newton, threads=1, atol=1e-9):
    options = {"tol": 0, "max_epochs": 3 if newton else 7, "threads": threads}
    method = Auto(Tuning(newton=newton))
    dense, sparse = (sagapp.solve(p, method, **options) for p in (problem, problem.compressed()))
    assert np.any(dense.w)
    chex.assert_trees_all_close(*((each.w, each.intercept) for each in (dense, sparse)), atol=atol)


@pytest.mark.parametrize("newton", [True, False])
@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_they_take_the_same_steps(loss, newton):
    for seed, d in enumerate([9, 10, 11, 12, 13, 16, 20, 21, 24, 28, 33]):
        compare(table(seed, 130 + seed, d, loss), newton)


@pytest.mark.parametrize("newton", [True, False])
def test_also_in_float32(newton):
    compare(table(1, 200, 21, "logistic", np.float32), newton, atol=1e-3)


@pytest.mark.parametrize(("n", "d"), [(30_000, 30), (61, 9001)])
def test_two_threads_find_the_optimum(n, d, either_round):
    problem = table(1, n, d, "logistic")
    dense, sparse = (sagapp.solve(p, tol=1e-9, threads=2) for p in (problem, problem.compressed()))
    assert dense.converged and abs(dense.objective - sparse.objective) < 1e-9


def test_a_traced_array_is_read_as_it_is():
    X = np.random.default_rng(0).normal(size=(50, 5))

    def fit(X):
        return sagapp.solve(sagapp.make_problem(X, np.arange(50) % 2, l1=0.01), tol=1e-12)

    np.testing.assert_allclose(jax.jit(fit)(X).w, fit(X).w, atol=1e-6)
    assert "scatter" not in jax.jit(fit).lower(X).compile().as_text()


@pytest.mark.long
@pytest.mark.parametrize("variable", ["SAGAPP_BASELINE_ISA", "SAGAPP_NO_AVX512"])
def test_narrower_instructions_agree(variable, python):
    script = """import jax
from tests.primitives.test_dense import compare, table
jax.config.update("jax_enable_x64", True)
for seed in range(6):
    for newton in True, False:
        compare(table(seed, 150, 17 + 2 * seed, "logistic"), newton)"""
    child = python(script, **{variable: "1"})
    errors = child.communicate(timeout=200)[1]
    assert child.returncode == 0, errors
