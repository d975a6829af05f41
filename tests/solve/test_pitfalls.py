"""Inputs that broke other solvers."""

import dataclasses

import jax
import numpy as np
import pytest

from sagapp_jax import Status
from tests.reference import WEIGHTS, Case, D, N, X, two_families

FAMILIES = pytest.mark.parametrize("family", two_families())
# A textbook step is set by the largest row, so only the default promises speed on uneven ones.
DEFAULT = pytest.mark.parametrize(
    "fit", ["native-default", "native-sweeps", "jax-sweeps"], indirect=True
)
NATIVE = pytest.mark.parametrize("fit", ["native-default", "native-sweeps"], indirect=True)


def assert_solved(fit, case, tol=1e-7):
    solution = fit(case, tol=tol)
    assert solution.converged, solution
    error = case.objective(solution.w, solution.intercept) - case.optimum()
    assert error <= tol * case.objective(np.zeros(case.X.shape[1])) + 1e-15
    return solution


@NATIVE
def test_weights_act_as_repeated_rows(fit):
    counts = np.geomspace(1, 1000, N).astype(int) * (WEIGHTS > 0)
    case = Case(l1=0.01, l2=0.01, fit_intercept=True, weights=counts)
    rows = np.repeat(np.arange(N), counts)
    repeated = dataclasses.replace(case, weights=None, X=X[rows], targets=case.targets[rows])
    ours, theirs = fit(case, tol=1e-12), fit(repeated, tol=1e-12)
    assert ours.converged and theirs.converged
    np.testing.assert_allclose(ours.w, theirs.w, atol=1e-4)
    assert ours.epochs <= 3 * fit(dataclasses.replace(case, weights=np.ones(N)), tol=1e-12).epochs


def test_uneven_weights_need_no_tuning(fit):
    weights = np.geomspace(1, 1000, N).round()
    assert_solved(fit, Case("squared", l1=0.03, fit_intercept=True, weights=weights))


@DEFAULT
def test_a_row_of_weight_zero_has_no_say(fit):
    case = two_families(l1=0.01, l2=0.01)["squared"]
    expected = fit(case, tol=1e-12)
    case.X[WEIGHTS == 0] *= 1e6
    case.targets[WEIGHTS == 0] = 1e6
    found = fit(case, tol=1e-12)
    assert found.converged, found
    np.testing.assert_allclose(found.w, expected.w, atol=1e-4)


def test_it_never_stops_at_zero_because_a_step_was_small(fit):
    line = np.array([-1.0, 0, 1])
    case = Case("squared", 0.005, 0.005, X=line[:, None], targets=line)
    for seed in range(30):
        solution = fit(case, tol=1e-12, key=np.uint32([0, seed]))
        assert solution.converged
        assert solution.w[0] == pytest.approx((2 / 3 - 0.005) / (2 / 3 + 0.005), abs=2e-6)


@pytest.mark.parametrize("scale", [3, 1000, 1e-3, 1e40, 1e-40])
def test_the_units_of_the_matrix_do_not_matter(fit, scale):
    assert_solved(fit, Case(l1=0.01 * scale, X=X * scale))


@DEFAULT
@FAMILIES
@pytest.mark.parametrize("part", ["all", "row", "long row", "column", "entry"])
def test_a_part_times_1000_needs_no_tuning(fit, family, part):
    case = two_families(l1=0.01)[family]
    parts = {"all": ..., "row": 9, "long row": 1, "column": np.s_[:, 3], "entry": (1, 3)}
    case.X[parts[part]] *= 1000
    assert_solved(fit, case, tol=1e-4)


@FAMILIES
def test_an_extreme_entry_gives_an_honest_answer(fit, family):
    case = two_families(l1=0.01)[family]
    case.X[1, 3] = 1e49
    solution = fit(case, max_epochs=300)
    objective = case.objective(solution.w, solution.intercept)
    assert solution.objective == pytest.approx(objective)
    case.X[:, 3] = 0  # This can only raise the optimum.
    assert objective - case.optimum() <= solution.gap


@DEFAULT
def test_float32_stops_soon_and_names_precision(fit):
    with jax.enable_x64(False):
        case = Case(l1=0.01, weights=WEIGHTS, fit_intercept=True)
        solution = fit(case, np.float32, tol=1e-12)
    assert (solution.status, solution.converged) == (Status.PRECISION_LIMIT, False)
    assert "precision" in solution.message and solution.w.dtype == np.float32
    assert float(solution.epochs) < 1000 and float(solution.gap) < 1e-5


@FAMILIES
def test_a_large_l1_gives_exactly_zero(fit, family):
    assert not np.any(assert_solved(fit, two_families(l1=10.0)[family]).w)


@NATIVE
@pytest.mark.parametrize("l1", [0, 0.1])
def test_a_matrix_of_zeros(fit, l1):
    assert not np.any(assert_solved(fit, Case(l1=l1, X=np.zeros((N, D)))).w)


@DEFAULT
def test_one_row(fit):
    solution = fit(Case("squared", 0.5, X=np.array([[2.0, 1]]), targets=np.array([3.0])), tol=1e-12)
    assert solution.converged
    np.testing.assert_allclose(solution.w, [1.375, 0], atol=1e-5)


@pytest.mark.parametrize("constant", [0, 0.1, 1e6 / 3])
@pytest.mark.parametrize("l1", [0, 0.01])
def test_constant_targets(fit, constant, l1):
    solution = fit(two_families(l1=l1, targets=np.full(N, float(constant)))["squared"])
    assert solution.converged and solution.epochs < 100
    assert solution.intercept == pytest.approx(constant)


def test_separable_classes_with_no_penalty(fit):
    case = Case()
    case.X[:, 0] = case.y / 2
    solution = fit(case)
    assert (solution.status, solution.converged) == (Status.SEPARABLE, False)
    assert "separable" in solution.message
    assert np.all(case.y * (case.X @ solution.w) > 0)
