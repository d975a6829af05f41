import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.linear_model import lasso_path

import sagapp_jax as sagapp
from tests.reference import FACTORS, Case, N, assert_certified, two_families

pytestmark = pytest.mark.usefixtures("x64")
CASES = two_families() | {"free": Case(factors=FACTORS, positive=True, fit_intercept=True)}


@pytest.mark.parametrize("name", CASES)
def test_l1_max_is_where_the_first_weight_leaves_zero(name, native):
    problem = CASES[name].problem()
    top, penalised = sagapp.l1_max(problem), FACTORS > 0 if name == "free" else ...
    above, below = sagapp.solve_path(problem, [1.001 * top, 0.999 * top], tol=1e-12).w
    assert not above[penalised].any()
    assert np.count_nonzero(below[penalised]) == 1


@pytest.mark.parametrize("name", two_families())
def test_each_solution_is_certified_in_any_order(name, backend):
    case, l1, l2 = two_families()[name], [0.1, 0.03, 0.003, 0.05, 0], [0, 0, 0.01, 0, 0.1]
    path = sagapp.solve_path(case.problem(), l1, l2=l2, tol=1e-8, backend=backend)
    for k in range(5):
        case.l1, case.l2 = l1[k], l2[k]
        assert_certified(case, jax.tree.map(lambda field, k=k: field[k], path), 1e-8)


@pytest.mark.usefixtures("sweeps_only")
def test_the_lasso_path_is_scikit_learns_and_beats_cold_starts(native, compilations):
    case = Case("squared")
    l1, weights, _ = lasso_path(case.X, case.y, alphas=12, eps=0.01, tol=1e-14)
    path = sagapp.solve_path(case.problem(), 12, min_ratio=0.01, tol=1e-13)
    np.testing.assert_allclose(path.l1, l1)
    np.testing.assert_allclose(path.w, weights.T, atol=1e-4)
    cold = [sagapp.solve(case.problem(l1=value)).epochs for value in l1]
    compilations.clear()
    assert np.sum(np.asarray(sagapp.solve_path(case.problem(), l1).epochs)) < np.sum(cold)
    assert not compilations


def test_a_path_has_a_derivative_under_jit(native):
    case, l1 = Case(), jnp.array([0.03, 0.01])

    def total(l1):
        path = sagapp.solve_path(case.problem(), l1, tol=1e-10)
        return path.objective.sum(), path.w

    slopes, w = jax.jit(jax.grad(total, has_aux=True))(l1)
    np.testing.assert_allclose(w, sagapp.solve_path(case.problem(), l1, tol=1e-10).w, atol=1e-3)
    np.testing.assert_allclose(slopes, np.abs(w).sum(axis=1))  # The envelope theorem.


def test_running_out_of_epochs_is_reported_for_each_value(native):
    path = sagapp.solve_path(Case().problem(), [1, 1 / N**2], max_epochs=2)
    assert path.status.tolist() == [sagapp.Status.CONVERGED, sagapp.Status.MAX_EPOCHS]
    assert "max_epochs" in repr(path)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"l1": 0.1}, TypeError, "a count or a list"),
        ({"l1": 0}, ValueError, "at least 1"),
        ({"l1": []}, ValueError, "has shape"),
        ({"l1": [1, -1]}, ValueError, r"l1\[1\] is -1"),
        ({"l1": [1, 2], "l2": [1, 2, 3]}, ValueError, "l2 must have shape"),
        ({"min_ratio": 0}, ValueError, "above zero"),
    ],
)
def test_a_bad_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        sagapp.solve_path(Case().problem(), **options)
