import jax
import numpy as np
import pytest
import scipy.sparse as sp

import sagapp_jax as sagapp
from sagapp_jax._solve import screening
from tests.solve.faults import break_off

pytestmark = pytest.mark.usefixtures("x64")
N, D, L1 = 300, 2**16, [0.1, 0.03, 0.01]


def sample(seed):
    """Common columns among rare ones, in empty rows, rows of equal values and others."""
    rng = np.random.default_rng(seed)
    common = rng.choice(D, 12, replace=False)
    columns = np.hstack([rng.choice(common, (N, 3)), rng.integers(D, size=(N, 3))])
    values = np.where(rng.random((N, 1)) < 0.5, 0.7, rng.normal(size=columns.shape))
    values *= rng.random(columns.shape) < rng.choice([0, 0.3, 1, 1], (N, 1))
    X = sp.csr_array((values.ravel(), (np.arange(N).repeat(6), columns.ravel())), (N, D))
    weights = rng.integers(4, size=N)
    weights[np.argmax(np.diff(X.indptr))] = 60  # Its rare columns are not small.
    return rng, X, X[:, common] @ rng.normal(size=12) + rng.normal(size=N), weights


def screen(problem, l1):
    return screening.screened(problem, np.full(20, l1), None, threads=2)


@pytest.mark.parametrize("seed", range(5))
def test_it_keeps_just_the_columns_that_are_large_enough(seed, native):
    _, X, signal, weights = sample(seed)
    found = screen(sagapp.make_problem(X, signal > 0, sample_weight=weights), 0.01)
    sizes = abs(X).T @ weights / weights.sum()
    np.testing.assert_array_equal(found.kept, np.flatnonzero(1.01 * sizes >= 0.01))
    rows = jax.tree.map(np.asarray, found.problem.rows)
    for i, expected in enumerate(X[:, found.kept].toarray()):
        row, own = np.zeros_like(expected), slice(*rows.value_offsets[i : i + 2])
        row[rows.columns[slice(*rows.offsets[i : i + 2])]] = rows.values[own]
        np.testing.assert_array_equal(row, expected)


@pytest.mark.parametrize("loss", ["huber", "multinomial"])
def test_the_path_is_that_of_the_whole_problem(loss, native, monkeypatch):
    rng, X, signal, weights = sample(0)
    options = {"sample_weight": weights, "fit_intercept": True, "loss": loss, "l2": 1e-3}
    if loss == "huber":
        y, options["huber_delta"] = 5 * signal, 4
        options["penalty_factor"] = rng.choice([0.1, 1, 3], D)
    else:
        y = np.digitize(signal, [-1, 1])
    problem = sagapp.make_problem(X, y, **options)
    assert screen(problem, L1[-1]).kept.size < np.unique(X.indices).size
    w0 = rng.normal(size=(D, *problem.margin_shape)) / 10
    w0[1000:] = 0
    path = sagapp.solve_path(problem, L1, tol=1e-11, w0=w0)
    monkeypatch.setattr(screening, "FEWEST_COLUMNS", 2 * D)
    whole = sagapp.solve_path(problem, L1, tol=1e-11)
    assert np.all(np.asarray(path.converged)) and np.asarray(path.w).any()
    np.testing.assert_allclose(path.objective, whole.objective, rtol=1e-10)
    np.testing.assert_allclose(path.w, whole.w, atol=1e-3)


def test_only_empty_columns_are_dropped_without_a_bound(native):
    _, X, signal, _ = sample(0)
    filled = np.flatnonzero(abs(X).sum(axis=0))
    for problem, l1 in [
        (sagapp.make_problem(X, signal, loss="squared"), 0.01),
        (sagapp.make_problem(X, signal > 0), 0),
        (sagapp.make_problem(X, signal > 0, penalty_factor=np.zeros(D)), 0.01),
    ]:
        np.testing.assert_array_equal(screen(problem, l1).kept, filled)
    assert screen(sagapp.make_problem(sp.eye_array(D), np.arange(D) % 2), 0) is None


@pytest.mark.parametrize("loss", ["hinge", "squared"])
def test_a_ridge_fit_without_its_empty_columns_is_that_of_the_whole(loss, native, monkeypatch):
    _, X, signal, weights = sample(2)
    y = signal > 0 if loss == "hinge" else signal
    problem = sagapp.make_problem(X, y, loss=loss, sample_weight=weights, l2=0.01)
    assert screening.screened(problem, 0, None, threads=2)
    found = sagapp.solve(problem, tol=1e-8)
    monkeypatch.setattr(screening, "FEWEST_COLUMNS", 2 * D)
    whole = sagapp.solve(problem, tol=1e-10)
    assert found.converged and found.w.shape == (D,)
    assert -whole.gap <= problem.objective(found.w) - whole.objective <= found.gap + 1e-15


def test_a_single_fit_is_screened_and_a_refit_is_left_alone(native, monkeypatch):
    _, X, signal, weights = sample(1)
    problem = sagapp.make_problem(X, signal > 0, sample_weight=weights, fit_intercept=True, l1=0.01)
    assert screening.screened(problem, 0.01, None, threads=2)
    found = sagapp.solve(problem, tol=1e-11)
    np.testing.assert_array_equal(sagapp.solve(problem, w0=found).w, found.w)
    monkeypatch.setattr(screening, "FEWEST_COLUMNS", 2 * D)
    assert found.converged and np.any(found.w)
    np.testing.assert_allclose(found.w, sagapp.solve(problem, tol=1e-11).w, atol=1e-4)


def test_corrupt_rows_are_left_for_the_solver_to_refuse(native):
    _, X, signal, _ = sample(0)
    problem = sagapp.make_problem(X, signal > 0, l1=0.01)
    columns = np.array(problem.rows.columns)
    columns[20] = D
    problem = problem.replace(rows=problem.rows.replace(columns=columns))
    assert screen(problem, 0.01) is None
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="index out of range"):
        sagapp.solve(problem)


@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize("screened", [(True, True), (False, True), (True, False)])
def test_a_checkpoint_resumes_as_it_began(screened, native, monkeypatch, tmp_path):
    _, X, signal, _ = sample(1)
    problem = sagapp.make_problem(X, signal > 0, fit_intercept=True, l1=0.01)
    options, fewest = {"tol": 1e-10, "checkpoint": tmp_path / "run"}, {True: 1, False: 2 * D}
    monkeypatch.setattr(screening, "FEWEST_COLUMNS", fewest[screened[0]])
    unbroken = sagapp.solve(problem, tol=1e-10)
    break_off(monkeypatch, problem, stretches=2, **options)
    with np.load(tmp_path / "run") as file:
        assert np.corrcoef(file["w"], unbroken.w)[0, 1] > 0.9
    monkeypatch.setattr(screening, "FEWEST_COLUMNS", fewest[screened[1]])
    if screened[1]:
        np.testing.assert_array_equal(sagapp.solve(problem, **options).w, unbroken.w)
    else:
        with pytest.warns(UserWarning, match="goes on from its best weights"):
            np.testing.assert_allclose(sagapp.solve(problem, **options).w, unbroken.w, atol=1e-4)
