"""Paths of least squares from a Gram matrix, against fits on the rows."""

import tracemalloc

import jax
import numpy as np
import pytest
import scipy.sparse as sp

import sagapp_jax as sagapp
from sagapp_jax._solve import driver, summary
from sagapp_jax._solve.fits import Job
from sagapp_jax._solve.summary import summarised
from tests.reference import Case, assert_certified

pytestmark = pytest.mark.usefixtures("x64", "native")
N, D = 6000, 12


def summary_of(problem, l1, l2, tol):
    return summarised(Job(problem.centred(), {"l1": l1, "l2": l2}, (None, None)), tol, 2)


def table(seed):
    """It has a year, a duplicate, a constant, an empty column and a nearly collinear one."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(N, D)) * 10.0 ** rng.integers(-1, 2, D)
    X[:, 1], X[:, 2], X[:, 3], X[:, 4] = X[:, 0], 0.1, 0, X[:, 5] + 1e-4 * X[:, 6]
    y = X @ rng.normal(size=D) + rng.normal(size=N)
    options = {"fit_intercept": seed % 4 > 0, "l2": rng.choice([0, 0.1]), "positive": seed % 5 == 0}
    if options["fit_intercept"]:
        X[:, 7], y = X[:, 7] + 2000, y + 1e5
    weights, factors = rng.integers(3, size=N) + 0.0, rng.choice([0.5, 1, 2], D)
    X[:, 8] *= rng.random(N) < 0.1
    X[weights == 0] *= 1000
    options |= {"sample_weight": weights, "penalty_factor": factors, "loss": "squared"}

    def objective(w, b, l1):
        w = w[:D]
        penalty = factors @ (l1 * np.abs(w) + options["l2"] / 2 * w**2)
        return np.average((X @ w + b - y) ** 2, weights=weights) / 2 + penalty

    # Two seeds give rows that stay sparse.
    stored = sp.csr_array(np.pad(X, ((0, 0), (0, 2 * D)))) if seed % 4 == 3 else X
    options["penalty_factor"] = np.resize(factors, stored.shape[1])
    return sagapp.make_problem(stored, y, **options), objective


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_each_gap_bounds_the_error_on_the_rows(seed, tol):
    problem, objective = table(seed)
    l1 = float(sagapp.l1_max(problem)) * np.array([1.1, 0.3, 1e-2, 1e-3, 1e-5, 1e-9])
    short = summary_of(problem, l1, np.full(6, problem.penalty.l2), tol)
    assert short.doubts.size >= (3 if tol > 1e-6 else 1)
    path = sagapp.solve_path(problem, l1, tol=tol)
    unit = float(path.objective[0])
    assert np.all(np.asarray(path.converged)) and np.max(path.gap) <= tol * unit
    for k, strength in enumerate(l1):
        best = sagapp.solve(problem.with_penalty(l1=strength), tol=1e-13)
        found = objective(np.asarray(path.w[k]), float(path.intercept[k]), strength)
        assert abs(found - path.objective[k]) < 1e-10 * unit
        assert found - best.objective <= path.gap[k] + 1e-12 * unit


def test_it_vouches_for_no_penalty_that_leaves_the_weights_unbounded():
    problem, _ = table(1)
    l1, none = np.array([1, 0.1, 0.01, 0]), np.zeros(4)
    assert summary_of(problem, l1, none, 1e-4).doubts.size == 3
    free = problem.replace(penalty=problem.penalty.replace(factors=np.arange(D) % 2.0))
    assert summary_of(free, l1, none, 1e-4) is None


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("share, tol", [(0.3, 1e-4), (1e-3, 1e-10), (1e-9, 1e-10)])
def test_a_single_fit_proves_its_gap_and_a_start_that_suffices_stays(seed, share, tol):
    problem, objective = table(seed)
    problem = problem.with_penalty(l1=(l1 := share * float(sagapp.l1_max(problem))))
    end, best = sagapp.solve(problem, tol=tol), sagapp.solve(problem, tol=1e-13, trace=True)
    found = objective(np.asarray(end.w), float(end.intercept), l1)
    assert end.converged and found == pytest.approx(float(end.objective), rel=1e-9)
    assert found - best.objective <= end.gap + 1e-10 * found <= (tol + 1e-10) * found
    again = sagapp.solve(problem, tol=100 * tol, w0=best)
    assert np.array_equal(again.w, best.w) and again.intercept == best.intercept


@pytest.mark.parametrize(
    "seed, group_l1, in_the_loop", [(1, None, []), (5, None, []), (1, 0.1, [D + 1])]
)
def test_a_single_fit_runs_on_the_summary(monkeypatch, capsys, seed, group_l1, in_the_loop):
    """The continuation takes it, with bounds of zero too, unless it has groups."""
    heights, shared = [], driver.shared
    monkeypatch.setitem(
        vars(driver), "shared", lambda *x: heights.append(x[0].shape[0]) or shared(*x)
    )
    end = sagapp.solve(table(seed)[0].with_penalty(l1=0.1, group_l1=group_l1), progress=True)
    assert end.converged and heights == in_the_loop
    assert f"gap {float(end.gap):.1e}" in capsys.readouterr().err


@pytest.mark.parametrize("sparse", [False, True])
def test_several_targets_give_the_fits_and_scores_of_the_rows(monkeypatch, sparse):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, D)) * (rng.random((1000, D)) < [1, 1, *[0.1] * (D - 2)])
    X[:, 0] += 2000
    Y = X @ rng.normal(size=(D, 3)) + rng.normal(size=(1000, 3)) + [1e5, 0, -7]
    weights, fold = rng.integers(3, size=1000), np.arange(1000) % 3
    options = {"loss": "squared", "fit_intercept": True, "sample_weight": weights, "group_l1": 0.2}
    problem = sagapp.make_problem(sp.csr_array(X) if sparse else X + 1e-9, Y, **options)
    values = {"l1": np.zeros(4), "l2": np.zeros(4), "group_l1": np.array([1, 0.5, 0.2, 0.05])}
    assert summarised(Job(problem.centred(), values, (None, None)), 1e-8, 2).doubts.size == 4
    end, best = sagapp.solve(problem, tol=1e-8), sagapp.solve(problem, tol=1e-12, trace=True)
    squares = np.sum((X @ end.w + end.intercept - Y) ** 2, axis=1)
    found = np.average(squares, weights=weights) / 2 + 0.2 * np.linalg.norm(end.w, axis=1).sum()
    assert end.converged and found == pytest.approx(float(end.objective), rel=1e-7)
    assert abs(end.objective - best.objective) <= end.gap + best.gap
    search = {"group_l1": values["group_l1"], "folds": fold, "tol": 1e-9}
    scores = sagapp.cross_validate(problem, **search).scores
    monkeypatch.setitem(vars(summary), "suits", lambda _: False)
    np.testing.assert_allclose(scores, sagapp.cross_validate(problem, **search).scores, rtol=1e-4)


def tall(d, order="C"):
    rng = np.random.default_rng(d)
    X = np.asarray(rng.normal(size=(20_000, d)) + 50 * (np.arange(d) == 1), order=order)
    return Case("squared", 0.05, 0, True, None, X, X @ rng.normal(size=d) + rng.normal(size=len(X)))


def borrowing(case, **options):
    terms = {"loss": "squared", "l1": case.l1, "fit_intercept": True, "copy": False}
    return sagapp.make_problem(case.X, case.y, **terms | options)


@pytest.mark.parametrize(("d", "order"), [(40, "C"), (43, "C"), (43, "F")])
def test_a_tall_lasso_can_do_without_a_copy(d, order):
    before = (case := tall(d, order)).X.copy()
    case.X.flags.writeable = False
    sagapp.solve(borrowing(case))
    tracemalloc.start()
    try:
        found = sagapp.solve(borrowing(case), tol=1e-8)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < case.X.nbytes / 4 and np.array_equal(case.X, before)
    assert_certified(case, found, 1e-8)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_borrowed_array_serves_whatever_reads_the_rows(order):
    case = tall(6, order)
    problem, own = borrowing(case), borrowing(case, copy=True)
    assert problem.rows.values is case.X and not np.shares_memory(own.rows.values, case.X)
    assert_certified(case, sagapp.solve(problem, tol=1e-8, trace=True), 1e-8)
    assert_certified(case, jax.jit(lambda p: sagapp.solve(p, tol=1e-8))(problem), 1e-8)
    assert_certified(case, sagapp.solve(problem, tol=1e-8, backend="jax"), 1e-8)
    scores = (sagapp.cross_validate(each, 5, tol=1e-9).scores for each in (problem, own))
    np.testing.assert_allclose(*scores, rtol=1e-8)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e60])
def test_a_borrowed_array_is_still_checked(value, order):
    case = tall(7, order)
    case.X[-1, -1] = value
    with pytest.raises(ValueError, match="row 19999, column 6"):
        borrowing(case)
