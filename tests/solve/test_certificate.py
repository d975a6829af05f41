"""The answer is optimal, and the gap bounds its error wherever the solver stops."""

import jax
import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, LogisticRegression

from sagapp_jax import Status
from tests.reference import WEIGHTS, Case, N, soft, two_families

PENALTIES = pytest.mark.parametrize(
    ("l1", "l2"), [(0.01, 0), (0, 0.01), (0.01, 0.01), (1e-3, 1e-7)]
)
FAMILIES = pytest.mark.parametrize("family", two_families())


def assert_certified(fit, case, dtype=np.float64):
    optimum, rounding = case.optimum(), 4 * float(np.finfo(dtype).eps)
    for max_epochs in (0, 1, 2, 3, 5, 8, 13, 30, 100, 300, 1000, 5000):
        solution = fit(case, dtype, tol=1e-12, max_epochs=max_epochs)
        objective = case.objective(solution.w, solution.intercept)
        assert solution.w.dtype == solution.gap.dtype == dtype
        assert float(solution.objective) == pytest.approx(objective, rel=4 * rounding)
        assert objective - optimum <= float(solution.gap) + 1e-15, max_epochs
        assert solution.epochs <= max_epochs + 1  # A full pass is not cut short.
    assert solution.gap < 0.1 * objective


@PENALTIES
@FAMILIES
def test_the_gap_is_an_upper_bound(fit, family, l1, l2):
    assert_certified(fit, two_families(l1=l1, l2=l2)[family])


@PENALTIES
@pytest.mark.parametrize("fit", ["native-default", "native-sweeps", "jax-sweeps"], indirect=True)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_gap_with_weights_and_a_logistic_intercept(fit, l1, l2, dtype):
    with jax.enable_x64(dtype == np.float64):
        assert_certified(fit, Case(l1=l1, l2=l2, weights=WEIGHTS, fit_intercept=True), dtype)


@pytest.mark.parametrize("fit", ["native-default", "native-sweeps", "jax-sweeps"], indirect=True)
@pytest.mark.parametrize("offset", [0, 100])
def test_the_gap_of_a_float32_regression(fit, offset):
    case = two_families(l1=0.01)["squared"]
    case.X, case.targets = (np.float64(np.float32(a)) for a in (case.X, case.targets + offset))
    optimum = case.optimum()
    for seed in range(10):
        with jax.enable_x64(False):
            solution = fit(case, np.float32, tol=1e-9, key=np.uint32([0, seed]))
        assert case.objective(solution.w, solution.intercept) - optimum <= float(solution.gap)
        assert solution.gap < 1e-3


@PENALTIES
@FAMILIES
def test_the_answer_meets_the_optimality_conditions(fit, family, l1, l2):
    case = two_families(l1=l1, l2=l2)[family]
    solution = fit(case, tol=1e-11, max_epochs=10**5)
    assert (solution.status, solution.converged) == (Status.CONVERGED, True)
    assert solution.gap <= 1e-11 * case.objective(0 * solution.w)
    w, b = np.asarray(solution.w), float(solution.intercept)
    slopes = case.slopes(w, b)
    np.testing.assert_allclose(soft(w - case.X.T @ slopes / N - l2 * w, l1), w, atol=1e-5)
    assert abs(slopes.mean()) < 1e-5 if case.fit_intercept else b == 0


@FAMILIES
def test_it_matches_scikit_learn(fit, family):
    if family == "logistic":
        case, peer = Case(l2=1 / N), LogisticRegression(fit_intercept=False)
    else:
        case, peer = two_families(l1=0.03, l2=0.01)[family], ElasticNet(0.04, l1_ratio=0.75)
    peer.set_params(tol=1e-12, max_iter=10**5).fit(case.X, case.y, sample_weight=case.weights)
    solution = fit(case, tol=1e-13)
    np.testing.assert_allclose(solution.w, peer.coef_.ravel(), atol=1e-5)
    np.testing.assert_allclose(solution.intercept, peer.intercept_, atol=1e-5)
