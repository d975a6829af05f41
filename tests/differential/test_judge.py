import numpy as np
import pytest

from tests.differential.blocks import Kind
from tests.differential.case import Case
from tests.differential.judge import Result, faults, refusal_faults
from tests.differential.optimum import optimum
from tests.reference import TARGETS, X

CASE = Case(Kind("solve", "logistic", positive=True), X, np.sign(TARGETS), l1=0.01, tol=1e-8)
BEST = optimum(CASE)
NARROW = CASE.but(kind=CASE.kind._replace(dtype="float32"))
# F* is 1e-12, F(0) is 0.5, and the margin's rounding changes F by some 5e-13.
PERFECT = Case(
    Kind("solve", "squared", "float32"), np.ones((2, 1)), 1 + np.r_[1.4e-6, -1.4e-6], l2=1e-20
)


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
    assert verdict(status="NO_WARNING", promise=1e-4, gap=1e-5) == ""


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": scaled(1.001), "status": "NO_WARNING", "promise": 1e-4}, "above its aim"),
        ({"status": "NO_WARNING", "promise": 1e-4, "gap": 1e-4}, "above its own tol"),
        ({"model": scaled(1 + 1e-5), "gap": 1e-13}, "is below the error"),
        ({"model": scaled(-1)}, "out of bounds"),
        ({"model": BEST._replace(b=BEST.b + 1e-9)}, "an intercept"),
        ({"gap": np.nan}, "is below the error"),
        ({"gap": -1e-30}, "is below the error"),
        ({"gap": 1e-8 * CASE.objective(CASE.null)}, "above tol·F"),
        ({"objective": CASE.objective(BEST) + 1e-14}, "the objective is"),
        ({"converged": False}, "converged is False"),
        ({"status": "MAX_EPOCHS"}, "ended in MAX_EPOCHS"),
        ({"status": "DIVERGED"}, "ended in DIVERGED"),
        ({"status": "ConvergenceWarning"}, "ended in ConvergenceWarning"),
        ({"status": "SEPARABLE"}, "not so"),
        ({"status": "GRADIENT_CONVERGED"}, "a gap is due"),
        ({"status": "CONVERGED_TO_ROUNDING"}, "above the margins' rounding"),
        ({"status": "PRECISION_LIMIT"}, "rounding explains"),
    ],
)
def test_a_spoiled_result_fails(changes, words):
    assert words in verdict(**changes)


def test_rounding_is_no_excuse_for_a_gap_below_the_error():
    model = scaled(1.0001)
    assert CASE.objective(model) - CASE.objective(BEST) < np.finfo("float32").eps / 100
    assert "is below the error" in verdict(NARROW, model, gap=0)


def test_an_estimator_is_allowed_only_the_cast_of_its_model():
    reported = {"status": "NO_WARNING", "promise": 1e-4, "gap": 0}
    assert verdict(NARROW, NARROW.model(BEST.w.astype("float32"), 0), **reported) == ""
    assert "is below the error" in verdict(NARROW, scaled(1.01), **reported)


@pytest.mark.parametrize(("l2", "status"), [(1e-6, "CONVERGED"), (0, "GRADIENT_CONVERGED")])
def test_a_huge_objective_at_zero_excuses_nothing(l2, status):
    case = Case(Kind("solve", "gamma"), np.ones((2, 1)), np.array([4e5, 6e5]), l2=l2)
    model = case.model(np.log([15_690]), 0)
    assert case.objective(model) < case.tol * case.objective(case.null)
    assert verdict(case, status=status) == ""
    assert "above tol·F" in verdict(case, model, status)


def test_the_rounding_floor_is_held_to_its_promises():
    status = "CONVERGED_TO_ROUNDING"
    assert verdict(PERFECT, status=status, gap=5e-12, converged=True) == ""
    assert "above the floor" in verdict(PERFECT, status=status, gap=1e-11)
    assert "above tol·F(0)" in verdict(PERFECT.but(tol=1e-12), status=status, gap=5e-12)
    level = PERFECT.but(kind=PERFECT.kind._replace(fit_intercept=True))  # F(0) is only rounding.
    assert verdict(level, status=status, gap=5e-12) == ""


def test_a_kink_must_close_its_gap():
    case = CASE.but(kind=Kind("solve", "hinge", fit_intercept=True), l1=0, tol=1e-10)
    assert "rounding explains" in verdict(case, status="PRECISION_LIMIT", gap=1e-9)


def test_a_penalty_below_rounding_must_prove_the_default_tol():
    case = Case(Kind("solve", "squared", "float32"), X, TARGETS, l1=1e-12)
    assert "rounding explains" in verdict(case, status="PRECISION_LIMIT")


def test_a_refusal_must_name_what_the_cast_blurs():
    kind, steps = Kind("solve", "squared", "float32", narrowed=True), np.arange(4.0)
    case = Case(kind, np.column_stack([steps / 3, 20240103 + steps]), 1.7e9 + steps)
    small = case.but(X=case.X - [0, 20240000], y=steps + 0.1)
    for name in ("column 1", "y"):
        assert not refusal_faults(case, f"float32 cannot hold {name}.")
        assert refusal_faults(case, f"it cannot hold {name}")
        assert refusal_faults(small, f"float32 cannot hold {name}")
    for name in ("column 0", "offset", "a spread of 1.1"):
        assert refusal_faults(case, f"float32 cannot hold {name}")
    assert not refusal_faults(small.but(offset=case.y), "float32 cannot hold offset")


def test_a_model_that_is_not_finite_fails():
    assert faults(CASE, Result(scaled(np.nan), "CONVERGED", 0), BEST) == ["the model is not finite"]


def test_zero_does_not_pass_under_a_strong_l2():
    case = CASE.but(l2=1e4, tol=1e-4)
    assert case.objective(optimum(case)) > (1 - case.tol) * case.objective(case.null)
    assert "above √tol" in verdict(case, case.null)
    hidden = case.but(l2=1e16)
    assert verdict(hidden, hidden.null, gap=1e-15) == ""


def test_a_reference_that_is_beaten_is_reported():
    (fault,) = faults(CASE, Result(BEST, "CONVERGED", 0), scaled(1 + 1e-4))
    assert "reference is at fault" in fault


def test_the_precision_limit_needs_a_fine_tolerance_and_a_good_model():
    status = "PRECISION_LIMIT"
    assert verdict(NARROW, scaled(1.001), status) == ""
    assert "the error" in verdict(NARROW, scaled(1.1), status)
    assert "what the default tol proves" in verdict(NARROW, status=status, gap=1e-3)
    assert "rounding explains" in verdict(NARROW.but(tol=1e-5), status=status)


@pytest.mark.parametrize("status", ["GRADIENT_CONVERGED", "CONVERGED_TO_ROUNDING"])
def test_needlessly_large_weights_excuse_nothing(status):
    case = Case(Kind("solve", "squared", "float32"), np.ones((2, 2)), np.array([1.0, 3]))
    assert "the error" in verdict(case, case.model([1e7, -1e7], 0), status)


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


def test_a_fit_that_newton_steps_could_finish_may_not_blame_precision():
    assert "the error" in verdict(model=scaled(1.01), status="PRECISION_LIMIT")
    kinked = CASE.but(kind=Kind("solve", "hinge"))
    best = optimum(kinked)
    assert "the error" in verdict(kinked, best._replace(w=best.w * 1.0001), "PRECISION_LIMIT")
