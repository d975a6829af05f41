"""Columns whose means dwarf their spread, through `make_problem`."""

import jax
import numpy as np
import pytest
import scipy.sparse as sp

import sagapp_jax as sagapp

pytestmark = pytest.mark.usefixtures("x64", "native")
RNG = np.random.default_rng(0)
X = RNG.integers(-8, 9, size=(300, 6)) / 4
Y = X @ RNG.normal(size=6) + RNG.normal(size=300)
MEANS = np.array([2020, 0, 1e6, -300, 0, 17])
LAYOUTS = pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])


def make(X, **options):
    return sagapp.make_problem(X, Y, loss="squared", l1=0.01, fit_intercept=True, **options)


@LAYOUTS
@pytest.mark.usefixtures("sweeps_only")
def test_means_change_only_the_intercept_and_cost_few_epochs(layout):
    near, far = (sagapp.solve(make(layout(data)), tol=1e-12) for data in (X, X + MEANS))
    assert far.converged and far.epochs <= 1.5 * near.epochs
    np.testing.assert_allclose(far.w, near.w, atol=1e-5)
    np.testing.assert_allclose(far.intercept + MEANS @ far.w, near.intercept, atol=1e-5)


@LAYOUTS
def test_paths_warm_starts_and_traced_calls_are_in_the_units_of_x(layout):
    problem = make(layout(X + MEANS))
    best = sagapp.solve(problem, tol=1e-12)
    again = sagapp.solve(problem, w0=best)
    assert again.intercept == best.intercept and np.array_equal(again.w, best.w)
    for path in (sagapp.solve_path, jax.jit(sagapp.solve_path)):
        end = path(problem, np.array([0.1, 0.01]), tol=1e-12)
        np.testing.assert_allclose(
            (X + MEANS) @ (end.w[1] - best.w), best.intercept - end.intercept[1], atol=1e-4
        )
    assert sagapp.l1_max(problem) == pytest.approx(np.abs(X.T @ (Y - Y.mean())).max() / 300)


@LAYOUTS
def test_a_named_method_sees_x_as_given(layout):
    data = X + MEANS
    state = sagapp.step(sagapp.init(make(layout(data)), sagapp.gd(1e-13)), jax.random.key(0))
    np.testing.assert_allclose(state.u_bar, -data.T @ Y / 300)


@LAYOUTS
def test_the_gap_covers_the_rounding_of_the_intercept(layout):
    data = np.float32(X + MEANS)
    end = sagapp.solve(make(layout(data)), tol=1e-6)
    w = np.float64(end.w)
    objective = np.mean((data @ w + float(end.intercept) - Y) ** 2) / 2 + 0.01 * np.abs(w).sum()
    assert 0 < objective - sagapp.solve(make(X), tol=1e-12).objective <= end.gap
    assert end.status == sagapp.Status.PRECISION_LIMIT
