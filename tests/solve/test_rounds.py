"""The default method's rounds for large problems: dual ascent, thrifty Hessians and matrix-free."""

import dataclasses

import jax
import numpy as np
import pytest

import sagapp_jax as sagapp
from benchmarks.trips import counted
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import AscentPlan, ModelPlan
from sagapp_jax._solve.auto import Auto
from tests.reference import Case

pytestmark = pytest.mark.usefixtures("x64")
BY_PASSES = Auto(Tuning(passes_for_an_epoch=(1, 1), sparse_entry=1e3))
NO_FACTOR = Auto(Tuning(sureness=-1e18))


def documents(seed, n=80, d=5000, lengths=0.0):
    """Word counts, with some documents twice."""
    rng = np.random.default_rng(seed)
    X = rng.poisson(np.exp(lengths * rng.normal(size=(n, 1))) * 12 / np.arange(2, d + 2))
    X[:10] = X[10:20]
    return X / 4, X[:, :50] @ rng.normal(size=50) / 4 + rng.normal(size=n), rng


def embeddings(n, d, classes, seed=0):
    """Overlapping classes, with correlated columns that are far from zero."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(n) % classes
    X = rng.normal(size=(n, d)) + 2.5 / np.sqrt(d) * rng.normal(size=(classes, d))[y]
    return X * 3 / np.arange(1, d + 1) ** 0.6 @ np.linalg.qr(rng.normal(size=(d, d)))[0] + 0.5, y


def assert_solved_in_the_rows_space(case, solution, tol):
    """With l2 alone, any matrix with the same products of rows has the same optimum."""
    root = np.linalg.qr((case.X / np.sqrt(case.factors)).T, mode="r").T
    best = dataclasses.replace(case, X=root, factors=None).optimum()
    error = case.objective(solution.w, solution.intercept) - best
    assert solution.converged and -1e-9 <= error <= solution.gap <= tol * solution.objective


@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_wide_ridge_problems_need_few_checks(loss, native):
    for seed, l2 in enumerate([1e-1, 1e-2, 1e-3]):
        X, targets, rng = documents(seed)
        case = Case(loss, 0, l2, True, rng.integers(4, size=len(X)) * 1.0, X, targets)
        case.factors = 1 + (seed == 1) * rng.random(X.shape[1])
        solution = sagapp.solve(case.problem(), tol=1e-7, trace=True)
        assert_solved_in_the_rows_space(case, solution, 1e-7)
        assert len(solution.trace.epochs) <= 4 or loss == "squared"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_few_long_dense_rows_are_fitted_through_their_products(dtype, native):
    """With centres, factors, and rows of no weight."""
    rng, tol = np.random.default_rng(0), 1e-4 if dtype == np.float32 else 1e-8
    X = (rng.normal(size=(61, 1500)) + 5 * rng.normal(size=1500)).astype(dtype).astype(float)
    case = Case("logistic", 0, 1e-2, True, rng.integers(3, size=61) * 1.0, X, rng.normal(size=61))
    case.factors = (1 + rng.random(1500)).astype(dtype).astype(float)
    solution = sagapp.solve(case.problem(dtype), tol=tol, trace=True)
    assert_solved_in_the_rows_space(case, solution, tol)
    assert len(solution.trace.epochs) <= 3


def test_a_wide_ridge_path_stays_in_the_dual(native):
    X = np.random.default_rng(0).normal(size=(60, 3000))
    problem = sagapp.make_problem(X, X[:, 0] > 0, loss="hinge")
    path = sagapp.solve_path(problem, l2="auto")
    cold = [sagapp.solve(problem.with_penalty(l2=each)).epochs for each in path.l2]
    assert path.converged.all() and path.epochs.sum() <= 1.1 * sum(cold)


def test_long_documents_get_more_visits(native):
    X, targets, _ = documents(0, lengths=1.2)
    case = Case("logistic", 0, 1e-3, True, np.ones(len(X)), X, targets, np.ones(X.shape[1]))
    solution = sagapp.solve(case.problem(), tol=1e-7, trace=True)
    assert_solved_in_the_rows_space(case, solution, 1e-7)
    assert solution.epochs < 150


@pytest.mark.parametrize(
    ("dense", "d", "l2"),
    [(False, 70, 0.05), (True, 29, 0.5), (True, 70, 0.05), (True, 5001, 1)],
    ids=["sparse", "dense", "by products", "by products on two threads"],
)
def test_the_ascents_weights_are_those_of_its_table(dense, d, l2, native):
    """For classes too, however the rows are read, and from any table."""
    rng, n, classes = np.random.default_rng(0), 30, 5
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < (0.9 if dense else 0.1))
    y, offset = np.arange(n) % classes, rng.normal(size=(n, classes))
    problem = sagapp.make_problem(X, y, loss="multinomial", l2=l2, offset=offset)
    table = (1 / classes - np.eye(classes)[y]) / 2
    steps, counts = np.full(d, 1 / (n * l2)), np.ones(d)
    numbers = *np.float64([1, 1e-13, 1]), *np.int32([0, 500, 50])
    plan = AscentPlan(steps, counts, np.float64(0), X.T @ table / n, *numbers)
    start = np.zeros((d, classes)), np.zeros(classes), table
    end = jax.jit(Backend.dual_ascent)(Backend(native, 2), problem, *start, plan, np.uint32([0, 1]))
    assert problem.is_dense == dense and not end.stalled
    np.testing.assert_allclose(end.w, -X.T @ end.table / (n * l2), atol=1e-12)
    slopes = jax.nn.softmax(X @ end.w + offset) - np.eye(classes)[y]
    np.testing.assert_allclose(end.table, slopes, atol=1e-6)


@jax.jit
def newton_steps(problem, most, renewal):
    backend, w, table = Backend("native", 2), problem.zeros(problem.shape[1]), 0 * problem.labels
    profile = backend.column_profile(problem)
    sizes = profile.counts, profile.rows, profile.counts, profile.magnitudes
    plan = ModelPlan(most, 1e-13, np.int32(w.size), 1e-9, *sizes, w, None, renewal=renewal)
    return backend.model_step(problem, w, problem.zeros(), table, plan)


@pytest.mark.parametrize("share", [0.1, 1])
def test_sampled_and_kept_hessians_end_at_a_dual_point(share, native):
    """One column has five entries, and a few rows are large."""
    rng, (n, d) = np.random.default_rng(0), (30_000, 12)
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < share)
    X[5:, 0], X[:5, 0], X[-20:] = 0, 1, 5 * X[-20:]
    case = Case("logistic", 1e-5, 0, True, None, X, X[:, :6].sum(axis=1) + rng.logistic(size=n))
    problem = sagapp.make_problem(X, case.y, l1=case.l1, fit_intercept=True).uncentred()
    for most in 2, 30:
        exact, thrifty = (newton_steps(problem, np.int32(most), x) for x in (0.0, 10.0))
        assert np.any(exact.w != thrifty.w) and thrifty.taken <= exact.taken + 3
    assert case.objective(thrifty.w, thrifty.intercept) - case.optimum() < 1e-12
    pulls = X.T @ thrifty.table / n
    np.testing.assert_allclose(
        pulls[thrifty.w != 0], -1e-5 * np.sign(thrifty.w[thrifty.w != 0]), 1e-6
    )


@pytest.mark.parametrize(
    ("classes", "dtype"), [(8, np.float64), (27, np.float32), (50, np.float64)]
)
def test_a_dense_pass_of_many_classes(classes, dtype, native):
    rng, (n, d) = np.random.default_rng(0), (205, 37)
    X, y = (rng.normal(size=(n, d)) + 50).astype(dtype), np.arange(n) % classes
    problem = sagapp.make_problem(X, y, loss="multinomial", fit_intercept=True).centred()
    w, b = (rng.normal(size=size).astype(dtype) / 5 for size in ((d, classes), classes))
    table, X = np.zeros((n, classes), dtype), X.astype(float) - problem.centres
    seen = jax.jit(Backend.full_pass)(Backend(native, 2), problem, w, b, table, dtype(1))
    slopes = jax.nn.softmax(X @ w + b) - np.eye(classes)[y]
    np.testing.assert_allclose(seen.table, slopes, atol=50 * np.finfo(dtype).eps)
    np.testing.assert_allclose(seen.u_bar, X.T @ slopes / n, atol=50 * np.finfo(dtype).eps)


def test_many_classes_are_solved_natively_by_few_passes(native):
    X, y = embeddings(1500, 96, 48)
    problem = sagapp.make_problem(X, y, loss="multinomial", l2=1e-3, fit_intercept=True)
    methods = BY_PASSES, Auto(Tuning(preconditioning=0))
    passes, sweeps = (sagapp.solve(problem, method, tol=1e-8, trace=True) for method in methods)
    assert passes.converged and passes.epochs <= 40 and np.any(passes.w != sweeps.w)
    assert abs(passes.objective - sweeps.objective) <= max(passes.gap, sweeps.gap)


@pytest.mark.long
@pytest.mark.parametrize(("n", "d"), [(700, 48), (60, 150)])
def test_the_matrix_free_round_takes_any_penalty_in_few_trips(n, d):
    """Tall, and wide with some l2. Some rows have no weight, and a column is constant."""
    X, y = embeddings(n, d, 24)
    X[:, 3], weights = 7, np.random.default_rng(0).integers(1, 4, n) * (np.arange(n) % 9 > 0)
    solve = counted(lambda problem: sagapp.solve(problem, NO_FACTOR, tol=1e-6, backend="jax"))
    for l1, l2, bound in (0, 1e-2, 9), (0, 1e-3, 0.5), (2e-3, 1e-3, 9), (5e-3, 1e-3 * (n < d), 9):
        terms = {"l1": l1, "l2": l2, "bounds": (-bound, bound), "sample_weight": weights}
        problem = sagapp.make_problem(X, y, loss="multinomial", fit_intercept=True, **terms)
        (fit, counts), best = solve(problem), sagapp.solve(problem, tol=1e-12)
        z = X @ fit.w + fit.intercept
        losses = jax.nn.logsumexp(z, axis=1) - z[np.arange(n), y]
        value = np.average(losses, weights=weights) + np.sum(l1 * abs(fit.w) + l2 * fit.w**2 / 2)
        assert fit.converged and best.converged and np.abs(fit.w).max() <= bound
        assert -1e-11 <= value - best.objective <= fit.gap <= 1e-6 * value
        assert counts.trips <= (1000 if l1 else 300), (l1, l2, counts)
