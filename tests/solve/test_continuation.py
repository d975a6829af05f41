"""The native solver of paths, against objectives and optima that are found apart from it."""

import threading

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit, logsumexp

import sagapp_jax as sagapp
from sagapp_jax._solve import interrupt, path
from tests.reference import FACTORS, WEIGHTS, Case, D, assert_certified

pytestmark = pytest.mark.usefixtures("x64", "native")


@pytest.fixture
def alone(monkeypatch):
    """The loop would otherwise hide a continuation that gives up."""
    monkeypatch.setattr(path, "_by_loop", lambda *_: pytest.fail("the loop had to take over"))


def point(found, k):
    return jax.tree.map(lambda field: field[k], found)


@pytest.mark.parametrize("loss", ["logistic", "squared", "squared_hinge", "huber"])
@pytest.mark.parametrize(
    "options",
    [{}, {"fit_intercept": True, "weights": WEIGHTS}, {"factors": FACTORS + 0.1, "l2": 0.01}],
    ids=["bare", "weighted", "elastic"],
)
def test_each_gap_bounds_the_error(loss, options, alone):
    case, l1 = Case(loss, **options), np.geomspace(0.3, 0.01, 12)
    found = sagapp.solve_path(case.problem(), l1, tol=1e-7)
    for k in (0, 4, 8, 11):
        case.l1 = l1[k]
        assert_certified(case, point(found, k), 1e-7)


@pytest.mark.parametrize("loss", ["logistic", "squared"])
@pytest.mark.parametrize("factors", [None, FACTORS], ids=["alike", "some free"])
def test_bounds_of_zero_hold_along_the_path(loss, factors, alone):
    """The reference has only positive weights, so it gets mirrored or emptied columns."""
    case, l1 = Case(loss, 0, 0, True, WEIGHTS, factors=factors), np.geomspace(0.015, 3e-4, 12)
    sides = np.resize([1, -1, 1, 0, -1], D)
    bounds = np.where(sides < 0, -np.inf, 0), np.where(sides > 0, np.inf, 0)
    found = sagapp.solve_path(case.problem(bounds=bounds), l1, tol=1e-8, w0=-0.1 * sides)
    assert not found.w[:, sides == 0].any() and np.count_nonzero(found.w[-1]) > 4
    case.X, case.positive = case.X * sides, True
    for k in (0, 4, 8, 11):
        case.l1, end = l1[k], point(found, k)
        assert_certified(case, end.replace(w=end.w * sides), 1e-8)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
@pytest.mark.parametrize("shape", ["text", "genes"])
def test_positive_weights_outside_the_block_and_at_rest(shape, loss, alone):
    X, labels = generated(shape)
    problem = sagapp.make_problem(X, labels[loss], loss=loss, fit_intercept=True, positive=True)
    end = jax.device_get(point(sagapp.solve_path(problem, 15, min_ratio=0.05, tol=1e-6), -1))
    best = sagapp.solve(problem.with_penalty(l1=end.l1), tol=1e-10)
    assert end.w.min() == 0 and best.converged
    assert problem.with_penalty(l1=end.l1).objective(end.w, end.intercept) == pytest.approx(
        end.objective, rel=1e-10
    )
    assert -best.gap <= end.objective - best.objective <= end.gap <= 1e-6 * end.objective


def generated(shape, seed=0):
    rng = np.random.default_rng(seed)
    if shape == "text":  # So many weights that most are left to coordinate descent.
        X = sp.random_array((1500, 3000), density=0.004, rng=rng, format="csr")
    elif shape == "long":  # Its columns are read in bands.
        X = np.column_stack([rng.normal(2000, 3, (70_000, 2)), rng.random((70_000, 6)) < 0.05])
    else:  # Most of its columns are only bounded.
        X = rng.normal(size=(50, 3000)) + rng.normal(size=(50, 1))
    z = X @ (rng.normal(size=X.shape[1]) * (rng.random(X.shape[1]) < 0.6))
    z = (z - z.mean()) / z.std()
    noisy = np.column_stack([z, -z, 0 * z]) + rng.gumbel(size=(z.size, 3))
    return X, {"logistic": noisy[:, 0] > noisy[:, 1], "multinomial": noisy.argmax(axis=1)}


def objective_and_bound(X, y, w, b, l1):
    """By NumPy alone. The dual point is the true slopes, balanced and scaled into the box."""
    z = X @ w + b
    z, classes = (z, w.shape[1]) if w.ndim > 1 else (np.column_stack([0 * z, z]), 2)
    own, p = np.eye(classes)[1 * y], np.exp(z - logsumexp(z, axis=1, keepdims=True))
    objective = np.mean(logsumexp(z, axis=1) - np.sum(own * z, axis=1)) + l1 * np.abs(w).sum()
    for _ in range(50):
        p *= own.sum(axis=0) / p.sum(axis=0)
        p /= p.sum(axis=1, keepdims=True)
    q = own + (p - own) * min(l1 * len(y) / np.abs(X.T @ (p - own)).max(), 1)
    return objective, -np.mean(np.sum(q * np.log(q + 1e-300), axis=1))


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
@pytest.mark.parametrize("shape", ["text", "long", "genes"])
def test_large_supports_long_columns_and_wide_data(shape, loss, alone):
    X, labels = generated(shape)
    problem = sagapp.make_problem(X, y := labels[loss], loss=loss, fit_intercept=True)
    rough, fine = (sagapp.solve_path(problem, 15, min_ratio=0.05, tol=x) for x in (1e-4, 1e-11))
    for k in (1, 7, 14):
        ends = [jax.device_get(point(each, k)) for each in (rough, fine)]
        (found, _), (best, bound) = (
            objective_and_bound(X, y, x.w, x.intercept, x.l1) for x in ends
        )
        assert best - bound < 2e-5 * best
        assert found == pytest.approx(ends[0].objective, rel=1e-10)
        assert found - best <= ends[0].gap + 1e-12 <= 1.001e-4 * found
    assert shape != "text" or np.count_nonzero(fine.w[-1]) > 500


def test_held_out_losses_are_those_of_the_folds_models_on_any_threads(alone):
    X, labels = generated("text")
    y, weights = labels["logistic"], np.random.default_rng(1).uniform(size=1500)
    offset, folds = np.linspace(-1, 1, 1500), np.arange(1500) % 3
    problem = sagapp.make_problem(X, y, sample_weight=weights, offset=offset, fit_intercept=True)
    one, two = (
        sagapp.cross_validate(problem, 6, min_ratio=0.2, folds=folds, threads=k) for k in (1, 2)
    )
    assert np.array_equal(one.scores, two.scores) and np.array_equal(one.path.w, two.path.w)
    for k, fits in enumerate(one.fold_fits):
        z = X @ fits.on(np.arange(3000))[:, :, 0].T + fits.intercept.T + offset[:, None]
        losses = -np.log(expit(np.where(y[:, None], z, -z)))
        expected = np.average(losses, axis=0, weights=weights * (folds == k))
        np.testing.assert_allclose(one.scores[k], expected, rtol=1e-10)


def test_the_loop_takes_over_where_there_is_no_gap(monkeypatch):
    case, counts, by_loop = Case("squared"), [], path._by_loop
    spy = lambda job, *rest: counts.append(job.strengths["l1"].size) or by_loop(job, *rest)  # noqa: E731
    monkeypatch.setattr(path, "_by_loop", spy)
    found = sagapp.solve_path(case.problem(), [0.1, 0.01, 0], tol=1e-8)
    assert counts == [1] and found.status.tolist() == [0, 0, sagapp.Status.GRADIENT_CONVERGED]
    assert case.objective(found.w[-1]) == pytest.approx(case.optimum(), rel=1e-7)


def test_a_search_that_is_asked_to_stop_claims_nothing_and_leaves_no_thread():
    X, labels = generated("text")
    problem, before = sagapp.make_problem(X, labels["logistic"]), threading.active_count()
    token = interrupt.SUPERVISOR.set(interrupt.Interrupt(asked=True))
    try:
        found = sagapp.cross_validate(problem, 30, folds=2)
    finally:
        interrupt.SUPERVISOR.reset(token)
    assert "max_epochs" in found.message and threading.active_count() == before


@pytest.mark.parametrize("loss", ["logistic", "squared"])
@pytest.mark.parametrize("leaf", ["columns", "offsets"])
def test_a_corrupt_index_is_refused(leaf, loss):
    X = sp.random_array((2000, 10), density=0.2, rng=0, format="csr")
    problem = sagapp.make_problem(X, np.arange(2000) % 2, loss=loss)
    wrong = np.array(getattr(problem.rows, leaf))
    wrong[1001] = 2**31
    problem = problem.replace(rows=problem.rows.replace(**{leaf: wrong}))
    with pytest.raises((ValueError, IndexError), match=r"out of|corrupt"):
        sagapp.solve_path(problem, [0.1, 0.03, 0.01, 0.003])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("loss", ["logistic", "squared", "poisson", "multinomial"])
def test_no_weight_has_left_zero_at_l1_max(loss, dtype, alone):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = (rng.random((300, 8)) * (rng.random((300, 8)) < 0.4)).astype(dtype)
        y = rng.integers(2 if loss == "logistic" else 3, size=300)
        found = sagapp.solve_path(sagapp.make_problem(X, y, loss=loss, fit_intercept=True), 5)
        assert not found.w[0].any() and found.w[1].any()
