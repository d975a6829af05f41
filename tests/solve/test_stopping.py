"""`converged` is measured against the objective that was reached, with default settings."""

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from sklearn.linear_model import GammaRegressor, PoissonRegressor

import sagapp_jax as sagapp
from sagapp_jax import Status
from sagapp_jax import sklearn as estimators

RNG = np.random.default_rng(0)
x = RNG.normal(size=500)
ONES_AND_X = np.column_stack([np.ones(500), x])
COSTS = RNG.gamma(3, 5e5 * np.exp(0.3 * x) / 3)
PEOPLE = RNG.uniform(1e5, 1e7, 500)
CASES = RNG.poisson(2e-5 * PEOPLE * np.exp(0.3 * x))
EXACT = {"fit_intercept": False, "solver": "newton-cholesky", "tol": 1e-12, "max_iter": 1000}
EVERY_WAY = pytest.mark.parametrize(
    ("backend", "dtype"),
    [("native", "float32"), ("native", "float64"), ("jax", "float32")],
    indirect=True,
)


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    """The data is in float64 either way."""
    with jax.enable_x64(request.param == "float64"):
        yield request.param


@EVERY_WAY
@pytest.mark.parametrize("l2", [1e-6, 0])
def test_gamma_costs_with_no_intercept(backend, l2, dtype):
    expected = GammaRegressor(alpha=l2, **EXACT).fit(ONES_AND_X, COSTS / 5e5).coef_
    problem = sagapp.make_problem(ONES_AND_X, COSTS, loss="gamma", l2=l2)
    solution = sagapp.solve(problem, backend=backend)
    assert solution.converged and (solution.gap <= 1e-4 * solution.objective or not l2)
    np.testing.assert_allclose(solution.w, expected + np.array([np.log(5e5), 0]), atol=5e-3)


@pytest.mark.usefixtures("native", "either_round")
def test_counts_with_an_offset_of_the_population(dtype):
    peer = PoissonRegressor(alpha=1e-6 / PEOPLE.mean(), **EXACT)
    expected = peer.fit(ONES_AND_X, CASES / PEOPLE, sample_weight=PEOPLE).coef_
    options = {"loss": "poisson", "l2": 1e-6, "offset": np.log(PEOPLE)}
    solution = sagapp.solve(sagapp.make_problem(ONES_AND_X, CASES, **options))
    assert solution.converged
    np.testing.assert_allclose(solution.w, expected, atol=2e-3)


def test_an_estimator_is_held_to_the_objective_too(native):
    model = estimators.GammaRegressor(alpha=1e-6, fit_intercept=False, tol=1e-2)
    assert model.fit(ONES_AND_X, COSTS).predict(ONES_AND_X).mean() == pytest.approx(
        COSTS.mean(), rel=0.01
    )


def test_a_close_fit_on_a_path_from_the_gram_matrix(native, x64):
    X = np.random.default_rng(1).normal(size=(10_000, 8))
    y = X @ np.arange(8) + 1e-4 * np.random.default_rng(2).normal(size=10_000) + 1e3
    problem = sagapp.make_problem(X, y, loss="squared", fit_intercept=True)
    path = sagapp.solve_path(problem, np.geomspace(1, 1e-9, 6))
    assert path.converged.all() and (path.gap <= 1e-4 * path.objective).all()
    residuals = X @ np.asarray(path.w).T + np.asarray(path.intercept) - y[:, None]
    found = np.mean(residuals**2, axis=0) / 2 + path.l1 * np.abs(path.w).sum(axis=1)
    np.testing.assert_allclose(path.objective, found, rtol=1e-4)


@pytest.mark.parametrize("l1", [0, 1e-30])
def test_a_perfect_fit_says_that_it_stopped_on_the_floor(native, l1, dtype):
    problem = sagapp.make_problem(ONES_AND_X, 0.7 - 0.3 * x, loss="squared", l1=l1)
    solution = sagapp.solve(problem)
    assert solution.converged and solution.epochs < 20
    if solution.objective > 0:
        assert solution.status == Status.CONVERGED_TO_ROUNDING and "floor" in solution.message
    np.testing.assert_allclose(solution.w, [0.7, -0.3], atol=8 * np.finfo(solution.w.dtype).eps)


def test_only_float32_is_told_to_use_float64(native, x64):
    for dtype in np.float32, np.float64:
        problem = sagapp.make_problem(ONES_AND_X.astype(dtype), COSTS, loss="squared", l1=1)
        solution = sagapp.solve(problem, tol=0)
        assert solution.status == Status.PRECISION_LIMIT
        assert ("float64" in solution.message) == (dtype == np.float32)


def least_kinked_loss(X, y, low, high):
    """By HiGHS, from the dual: the slopes lie between `low` and `high`, and balance each column."""
    columns = sp.vstack([sp.csr_array(X).T, np.ones((1, len(y)))])
    bounds = np.column_stack(np.broadcast_arrays(low, high, y)[:2])
    dual = scipy.optimize.linprog(y, A_eq=columns, b_eq=np.zeros(columns.shape[0]), bounds=bounds)
    return -dual.fun / len(y)


def raw_table(n=1500):
    """Amounts and a year, beside two fields whose rarest levels have one class only."""
    rng = np.random.default_rng(3)
    fields = [np.eye(k)[np.minimum(rng.geometric(0.35, n), k) - 1] for k in (14, 9)]
    X = np.column_stack([rng.lognormal(10, 1, n).round(), rng.integers(2000, 2020, n), *fields])
    signal = 2e-5 * X[:, 0] + 0.1 * (X[:, 1] - 2010) + X[:, 2:] @ rng.normal(size=23)
    return X, signal + rng.normal(size=n)


@EVERY_WAY
@pytest.mark.parametrize("loss", ["hinge", "quantile"])
def test_kinks_close_their_gap_with_no_penalty(backend, loss, dtype):
    X, y = raw_table()
    y, options = (np.sign(y), {}) if loss == "hinge" else (y.round(), {"quantile": 0.99})
    slopes = (np.minimum(-y, 0), np.maximum(-y, 0)) if loss == "hinge" else (-0.99, 0.01)
    problem = sagapp.make_problem(X, y, loss=loss, fit_intercept=True, **options)
    solution = sagapp.solve(problem, backend=backend)
    w, best = np.asarray(solution.w, float), least_kinked_loss(X, y, *slopes)
    t = X @ w + float(solution.intercept) - y
    error = np.mean(np.maximum(slopes[0] * t, slopes[1] * t)) - best
    assert solution.status == Status.CONVERGED and solution.epochs < 80
    assert error <= solution.gap <= 1e-4 * solution.objective
    assert np.abs(w).max() < 200  # A level that separates its rows needs no larger weight.


def test_a_quantile_that_no_weight_improves_is_proved_soon(native, x64):
    X, y = raw_table(20_000)
    counts = np.random.default_rng(4).random(len(y)) < 0.02
    problem = sagapp.make_problem(X[:, :6], counts, loss="quantile", fit_intercept=True)
    solution = sagapp.solve(problem)
    assert solution.status == Status.CONVERGED and solution.epochs < 30
    assert solution.objective == pytest.approx(counts.mean() / 2, rel=1e-9)


def test_sweeps_that_cannot_close_a_gap_do_not_run_on(native, x64, sweeps_only):
    X, y = raw_table()
    problem = sagapp.make_problem(X, np.sign(y), loss="hinge", fit_intercept=True)
    solution, y = sagapp.solve(problem), np.sign(y)
    best = least_kinked_loss(X, y, np.minimum(-y, 0), np.maximum(-y, 0))
    assert solution.status != Status.MAX_EPOCHS and solution.objective <= (1 + 1e-4) * best


def test_the_hinge_on_a9a_with_no_penalty(native, x64, shared_data):
    X, y = sagapp.load_libsvm(shared_data / "a9a.xz")
    solution = sagapp.solve(sagapp.make_problem(X, y, loss="hinge", fit_intercept=True))
    assert solution.status == Status.CONVERGED and solution.epochs < 30
    assert solution.objective - solution.gap <= 0.350806044 <= solution.objective + 1e-9  # HiGHS.
