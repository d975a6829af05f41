"""The default method converges by construction, and "converged" means a useful model."""

import dataclasses

import numpy as np
import pytest
from sklearn.datasets import load_diabetes

import sagapp_jax as sagapp
from sagapp_jax import Status
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._solve.auto import Auto
from tests.reference import Case, D, N, X, assert_certified, two_families

pytestmark = pytest.mark.usefixtures("x64")
SWEEPS = Auto(Tuning(newton=False))  # As on a problem that is too wide for Newton steps.
BOTH = pytest.mark.parametrize("method", [None, SWEEPS], ids=["newton", "sweeps"])


@BOTH
def test_a_lasso_of_two_rows(method, backend):
    problem = sagapp.make_problem([[1.0, 3], [4, 2]], [1, 2], loss="squared", l1=0.1)
    solution = sagapp.solve(problem, method, tol=1e-12, backend=backend)
    assert solution.converged
    np.testing.assert_allclose(solution.w, [0.396, 0.188], atol=1e-5)


def uniform_case(seed):
    rng = np.random.default_rng(seed)
    return Case(l1=1 / 200, X=rng.random((20, 50)), targets=np.arange(20) % 2 - 0.5)


@BOTH
def test_wide_uniform_values(method, native):
    for case in map(uniform_case, range(10)):
        assert_certified(case, sagapp.solve(case.problem(), method, tol=1e-8), 1e-8)


def with_idle_rows(case, kind, count=300):
    """The same optimum, with rows that do not count mixed in and empty columns at each side."""
    rng, (n, d) = np.random.default_rng(0), case.X.shape
    real = np.isin(np.arange(n + count), rng.choice(n + count, n, replace=False))
    rows = rng.random((n + count, d)) * (kind == "weightless")
    targets, weights = np.ones(n + count), np.where(real, 1.0, kind == "empty")
    rows[real], targets[real] = case.X, case.targets
    l1 = case.l1 * n / weights.sum()
    return dataclasses.replace(
        case, X=np.pad(rows, ((0, 0), (7, 7))), targets=targets, weights=weights, l1=l1
    )


@pytest.mark.parametrize(
    ("kind", "intercept", "options"),
    [
        ("weightless", False, {}),
        ("weightless", True, {}),
        ("both", True, {}),
        ("empty", False, {}),
        ("weightless", True, {"batch_size": 2}),
    ],
)
def test_rows_that_do_not_count_change_neither_answer_nor_epochs(kind, intercept, options, native):
    epochs = []
    for seed in range(12):
        case = dataclasses.replace(uniform_case(seed), fit_intercept=intercept, l1=0.02)
        ends = [
            sagapp.solve(each.problem(), SWEEPS, tol=1e-10, **options)
            for each in (case, with_idle_rows(case, kind))
        ]
        assert ends[0].converged and ends[1].converged
        np.testing.assert_allclose(ends[1].w[7:-7], ends[0].w, atol=5e-3)
        epochs.append([float(end.epochs) for end in ends])
    plain, padded = np.exp(np.mean(np.log(epochs), axis=0))
    assert 1 / 1.4 < padded / plain < 1.4


@pytest.mark.parametrize("family", two_families())
@pytest.mark.parametrize(
    "broken",
    [
        Auto(Tuning(newton=False, gain=0, first_step_curvature=1e-12)),
        Auto(Tuning(newton=False, gain=-1, first_step_curvature=1e12)),
        Auto(Tuning(newton=False, admission=1e9)),
        Auto(Tuning(newton=False, first_step_curvature=np.nan)),
    ],
    ids=["standing still", "running away", "admitting nothing", "giving NaN"],
)
def test_gradient_steps_reach_the_optimum_whatever_the_sweeps_do(family, broken, native):
    case = two_families(l1=0.03, l2=0.01)[family]
    solution = sagapp.solve(case.problem(), broken, tol=1e-6, max_epochs=10**7)
    assert_certified(case, solution, 1e-6)


@BOTH
@pytest.mark.parametrize(("l2", "dtype"), [(4e3, float), (1e20, float), (1e9, np.float32)])
def test_a_strong_l2_gives_the_right_direction(method, l2, dtype, native):
    case = Case(l2=l2)
    solution = sagapp.solve(case.problem(dtype), method)
    expected, found = X.T @ case.y / (2 * N), l2 * np.asarray(solution.w, float)
    assert solution.converged
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)


@BOTH
def test_a_budget_of_one_makes_progress_at_each_call(method, native):
    data, targets = load_diabetes(return_X_y=True)
    problem = sagapp.make_problem(data, targets, loss="squared", l1=0.1, fit_intercept=True)
    solution, before = None, np.var(targets) / 2
    for _ in range(500):
        solution = sagapp.solve(problem, method, tol=1e-6, max_epochs=1, w0=solution)
        if solution.converged:
            break
        assert solution.objective < before and solution.epochs == 1
        before = solution.objective
    residuals = data @ solution.w + solution.intercept - targets
    assert solution.converged
    assert 1 - np.mean(residuals**2) / np.var(targets) == pytest.approx(0.509, abs=1e-3)


@BOTH
@pytest.mark.parametrize(("l1", "l2"), [(0.01, 0), (0, 0.01), (0, 0)])
def test_refitting_a_converged_model_leaves_it_alone(method, l1, l2, native):
    case = two_families(l1=l1, l2=l2)["squared"]
    first = sagapp.solve(case.problem(), method)
    again = sagapp.solve(case.problem(), method, w0=first)
    assert first.converged and again.converged and np.any(first.w)
    assert np.array_equal(again.w, first.w) and again.intercept == first.intercept
    assert again.objective == pytest.approx(float(first.objective), rel=1e-14)
    assert again.objective - case.optimum() <= again.gap


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("origin", [2020, 1e7])
def test_a_year_as_a_column(loss, origin, backend):
    rng = np.random.default_rng(0)
    centred = np.column_stack([rng.normal(size=N), rng.integers(-5, 5, N), np.zeros((N, D - 2))])
    targets = centred[:, :2] @ [1, 0.3] + 2 * rng.normal(size=N)
    case = Case(loss, fit_intercept=True, X=centred, targets=targets)
    raw = dataclasses.replace(case, X=centred + origin * (np.arange(D) == 1))
    solution, easy = (sagapp.solve(each.problem(), backend=backend) for each in (raw, case))
    assert solution.status == Status.GRADIENT_CONVERGED and solution.epochs <= easy.epochs + 1 < 10
    assert raw.objective(solution.w, solution.intercept) == pytest.approx(case.optimum(), abs=1e-8)
