"""Problems of like size share a program, and padding changes no step."""

import chex
import jax
import numpy as np
import pytest
import scipy.sparse as sp

import sagapp_jax as sagapp
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._problem.padding import padded
from sagapp_jax._solve import driver
from sagapp_jax._solve.auto import Auto
from sagapp_jax._tracing import programs

pytestmark = pytest.mark.usefixtures("x64", "native")


def sample(n, d, density=0.3, seed=0):
    rng = np.random.default_rng(seed)
    X = sp.random_array((n, d), density=density, rng=rng, format="csr")
    return X, np.arange(n) % 2, rng.integers(1, 4, size=n)


def signature(problem):
    leaves, structure = jax.tree.flatten(padded(problem, generous=True))
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


@pytest.mark.parametrize(
    ("method", "loss"),
    [
        (Auto(Tuning()), "logistic"),
        (Auto(Tuning(newton=False)), "logistic"),
        (Auto(Tuning(newton=False)), "multinomial"),
        (sagapp.saga_plus_plus(), "logistic"),
    ],
    ids=["newton", "sweeps", "classes", "named"],
)
def test_padding_changes_no_step(method, loss, monkeypatch):
    X, y, weights = sample(60, 9)
    problem = sagapp.make_problem(
        X, y, loss=loss, l1=0.003, sample_weight=weights, fit_intercept=True
    )
    options = {"tol": 0, "max_epochs": 2 if getattr(method, "tuning", None) == Tuning() else 12}
    found = sagapp.solve(problem, method, **options)
    monkeypatch.setattr(driver, "padded", lambda problem, **_: problem)
    assert np.any(found.w) and found.gap > 1e-9
    chex.assert_trees_all_close(found, sagapp.solve(problem, method, **options), atol=1e-11)


def test_small_problems_of_any_kind_share_a_size():
    X, y, weights = sample(200, 30)
    problems = [
        sagapp.make_problem(X, y),
        sagapp.make_problem(X[:50, :3], y[:50], sample_weight=weights[:50]),
        sagapp.make_problem(X > 0, y),
        sagapp.make_problem(X * 0, y),
    ]
    assert len(set(map(signature, problems))) == 1


@pytest.mark.parametrize("n", [16_385, 50_000])
def test_large_problems_grow_by_an_eighth_at_most(n):
    X, y, _ = sample(n, n, density=2 / n)
    problem = padded(sagapp.make_problem(X, y, penalty_factor=np.arange(n) % 3), generous=True)
    assert all(n <= size <= 1.125 * n for size in problem.shape)
    assert problem.weights.dtype == problem.dtype
    assert np.mean(problem.weights) == pytest.approx(1)
    assert np.array_equal(np.flatnonzero(problem.penalty.factors == 0), range(0, n, 3))


def test_many_entries_get_their_room_without_a_second_copy():
    X = np.random.default_rng(0).random((11_000, 100))
    first, second = (sagapp.make_problem(X[:n], np.arange(n) % 2) for n in (11_000, 10_900))
    assert signature(first) == signature(second)
    assert padded(first, generous=True).rows.values is first.rows.values


def test_resamples_and_new_shapes_compile_nothing(compilations):
    rng, (X, y, _) = np.random.default_rng(0), sample(400, 50, 0.1)

    def fit(n, d):
        rows = rng.integers(400, size=n)
        problem = sagapp.make_problem(X[rows][:, :d], y[rows], l1=1e-3)
        solution, path = sagapp.solve(problem), sagapp.solve_path(problem, 2)
        assert solution.converged and solution.w.shape == path.w.shape[1:] == (d,)
        assert sagapp.solve(problem, w0=solution).converged

    fit(400, 50)
    compilations.clear()
    for _ in range(40):
        fit(rng.integers(20, 500), rng.integers(1, 50))
    assert not compilations


def test_the_cache_of_programs_is_bounded(compilations):
    def executables():
        return len(jax.devices()[0].client.live_executables())

    double, before, most = programs.program(lambda x: 2 * x), executables(), 0
    for size in range(1, 4 * programs.MOST_PROGRAMS):
        assert np.array_equal(double(np.ones(size)), np.full(size, 2))
        most = max(most, executables() - before)
        assert np.array_equal(double(np.ones(1)), [2])
    assert len(compilations) == size  # The one in constant use has stayed.
    assert 1 < most <= programs.MOST_PROGRAMS


def test_a_small_fit_is_one_call_of_one_program(native, monkeypatch):
    X, y, _ = sample(400, 50, 0.1)
    calls, call = [], jax.stages.Compiled.__call__
    monkeypatch.setattr(jax.stages.Compiled, "__call__", lambda *x: calls.append(1) or call(*x))
    assert sagapp.solve(sagapp.make_problem(X, y, l1=1e-3, fit_intercept=True)).converged
    assert len(calls) == 1
