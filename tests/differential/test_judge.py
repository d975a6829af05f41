import numpy as np
import pytest

from tests.differential.blocks import Kind
from tests.differential.case import Case
from tests.differential.judge import Result, faults
from tests.differential.optimum import optimum
from tests.reference import TARGETS, X

CASE = Case(Kind("solve", "logistic", positive=True), X, np.sign(TARGETS), l1=0.01, tol=1e-8)
BEST = optimum(CASE)


def verdict(case=CASE, model=None, status="CONVERGED", **changes):
    """The judge's words for an honest report of the model, with these changes."""
    best = optimum(case)
    model = best if model is None else model
    value = case.objective(model)
    honest = Result(model, status, max(value - case.objective(best), 0), value)
    return "; ".join(faults(case, honest._replace(**changes), best))


def scaled(factor):
    return BEST._replace(w=factor * BEST.w)


def test_a_model_within_the_tolerance_passes():
    assert verdict() == verdict(model=scaled(1 + 1e-5)) == ""


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": scaled(1.001), "status": "GRADIENT_CONVERGED"}, "the error"),
        ({"model": scaled(1.001), "status": "NO_WARNING"}, "the error"),
        ({"model": scaled(1 + 1e-5), "gap": 1e-13}, "is below the error"),
        ({"model": scaled(-1)}, "out of bounds"),
        ({"model": BEST._replace(b=BEST.b + 1e-9)}, "an intercept"),
        ({"gap": np.nan}, "is below the error"),
        ({"gap": 1e-7}, "above the tolerance"),
        ({"objective": CASE.objective(BEST) + 1e-13}, "the objective is"),
        ({"converged": False}, "converged is False"),
        ({"status": "MAX_EPOCHS"}, "ended in MAX_EPOCHS"),
        ({"status": "DIVERGED"}, "ended in DIVERGED"),
        ({"status": "ConvergenceWarning"}, "ended in ConvergenceWarning"),
        ({"status": "SEPARABLE"}, "not so"),
        ({"status": "PRECISION_LIMIT"}, "rounding explains"),
    ],
)
def test_a_spoiled_result_fails(changes, words):
    assert words in verdict(**changes)


def test_a_model_that_is_not_finite_fails():
    assert faults(CASE, Result(scaled(np.nan), "CONVERGED", 0), BEST) == ["the model is not finite"]


def test_zero_does_not_pass_under_a_strong_l2():
    case = CASE.but(l2=1e4, tol=1e-4)
    assert case.objective(optimum(case)) > (1 - case.tol) * case.objective(case.null)
    assert "the error" in verdict(case, case.null)


def test_a_reference_that_is_beaten_is_reported():
    (fault,) = faults(CASE, Result(BEST, "CONVERGED", 0), scaled(1.001))
    assert "reference is at fault" in fault


def test_the_precision_limit_needs_a_fine_tolerance_and_a_good_model():
    narrow = CASE.but(kind=CASE.kind._replace(dtype="float32"))
    assert verdict(narrow, scaled(1.001), "PRECISION_LIMIT") == ""
    assert "the error" in verdict(narrow, scaled(1.1), "PRECISION_LIMIT")
    assert "rounding explains" in verdict(narrow.but(tol=1e-3), status="PRECISION_LIMIT")


def test_needlessly_large_weights_excuse_nothing():
    case = Case(Kind("solve", "squared", "float32"), np.ones((2, 2)), np.array([1.0, 3]))
    assert "the error" in verdict(case, case.model([1e7, -1e7], 0), "GRADIENT_CONVERGED")


@pytest.mark.parametrize(
    ("kind", "w"),
    [(Kind("solve", "logistic"), [1]), (Kind("solve", "multinomial", classes=2), [[-1, 1]])],
)
def test_separable_needs_weights_that_separate_and_no_penalty(kind, w):
    case = Case(kind, np.array([[-1.0], [2], [-3]]), np.array([0, 1, 1]))
    dropped, model = case.but(sample_weight=np.array([1.0, 1, 0])), case.model(w, 0)
    assert verdict(dropped, model, "SEPARABLE") == ""
    for wrong in (case, model), (dropped.but(l2=1e-9), model), (dropped, case.null):
        assert "not so" in verdict(*wrong, "SEPARABLE")
