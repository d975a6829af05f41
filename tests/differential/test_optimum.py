"""The reference itself, against other solvers and against bounds from convexity."""

import numpy as np
import pytest
from liblinear import liblinearutil
from scipy.optimize import linprog, nnls
from sklearn.linear_model import LogisticRegression

from tests import reference
from tests.differential.blocks import CHOSEN_SEEDS, MODELS_FROM, Kind
from tests.differential.case import Case
from tests.differential.generator import generate
from tests.differential.judge import shortfall
from tests.differential.optimum import optimum

X, TARGETS = reference.X, reference.TARGETS


def least(case):
    return float(case.objective(optimum(case)))


def excess(case, model):
    """A bound on F − F*, from the loss's tangent plane. Every column must have a penalty.

    It takes the best intercept to be within the largest residual of this one, on centred columns.
    """
    (X, y, shares), slopes, (l1, l2) = case.counted, case.slopes(model), case.strengths
    gradient = (X - case.kind.fit_intercept * shares.T @ X).T @ slopes
    over = np.maximum((-gradient if case.kind.positive else np.abs(gradient)) - l1, 0)
    conjugates = [np.sum(over**2 / (2 * l2))] if case.l2 else []
    conjugates += [np.max(over / l1) * case.objective(model)] if case.l1 else []
    tilt = case.kind.fit_intercept * np.abs(slopes.sum(axis=0)).sum()
    tilt *= np.abs(case.margins(model) - y).max()
    return np.sum(gradient * model.w) + case.penalty(model.w) + min(conjugates) + tilt


def by_highs(case):
    """The model of a linear program, for a loss with kinks and no penalty but ℓ1."""
    (X, y, shares), (n, d) = case.counted, case.counted[0].shape
    tilt, size, kinks = case.loss.kinks(y)
    A = np.hstack([X, -X, np.full((n, 1), case.kind.fit_intercept)])
    rows, l1 = np.eye(n * len(kinks)), case.strengths[0][:, 0]
    costs = np.r_[l1, l1, 0] + np.sum(shares * tilt * A, axis=0)
    costs = np.r_[costs, np.tile(size * shares[:, 0], 2 * len(kinks))]
    lower, upper = (each[:, 0] for each in case.limits)
    ends = np.r_[np.c_[lower, upper], np.c_[-upper, -lower]].clip(min=0)
    ends = np.vstack([ends, [-np.inf, np.inf], *[[0, np.inf]] * 2 * len(rows)])
    left, right = np.hstack([np.vstack([A] * len(kinks)), -rows, rows]), kinks - case.offsets
    costs, left, right, ends = (each.astype(float) for each in (costs, left, right.ravel(), ends))
    x = linprog(costs, A_eq=left, b_eq=right, bounds=ends).x
    return None if x is None else case.model((x[:d] - x[d : 2 * d]).clip(lower, upper), x[2 * d])


def test_highs_does_not_beat_it_at_kinks():
    cases = [generate(seed) for seed in range(MODELS_FROM, MODELS_FROM + 2000, 7)]
    cases = [case for case in cases if case.loss.kinks and not (case.l2 or case.group_l1)]
    ties = 0
    for case in cases:
        if (other := by_highs(case)) is not None:
            best, theirs = optimum(case), case.objective(other)
            assert case.objective(best) <= theirs + shortfall(case, best), str(case)
            ties += theirs <= (1 + 1e-9) * case.objective(best)
    assert ties > 10


@pytest.mark.parametrize("level", [5e5, 1e12])
def test_it_is_accurate_where_zero_is_far_worse_than_the_optimum(level):
    """With a column of ones, a Gamma fit does not depend on the labels' unit."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(50), rng.normal(size=50)])
    near = Case(Kind("solve", "gamma"), X, rng.gamma(500, np.exp(0.3 * X[:, 1]) / 500))
    far = near.but(y=level * near.y)
    assert far.objective(far.null) > 1e8 * least(far)
    assert least(far) == pytest.approx(least(near), rel=1e-13, abs=0)


def test_it_is_accurate_for_a_nearly_perfect_fit():
    """The ridge's optimum for one entry is l2 / (2 + 2·l2)."""
    case = Case(Kind("solve", "squared"), np.ones((1, 1)), np.ones(1), l2=1e-20)
    assert least(case) == pytest.approx(5e-21, rel=1e-12, abs=0)


def test_it_is_accurate_for_a_hinge_under_a_tiny_penalty():
    case = Case(Kind("solve", "hinge"), np.array([[-1.0], [3]]), np.array([0, 1]), l2=1e-24)
    assert least(case) == pytest.approx(5e-25, rel=1e-12, abs=0)


def test_it_is_provably_optimal_on_generated_problems():
    cases = [generate(seed) for seed in range(0, 20_000, 151)]
    cases += [generate(seed) for seed in range(0, CHOSEN_SEEDS, 7)]
    cases = [case for case in cases if sum(case.strengths).all() and case.X.size < 4000]
    assert len(cases) > 60 and len({case.kind.loss for case in cases}) == 6
    for case in cases:
        assert excess(case, optimum(case)) <= 1e-9 * case.objective(case.null), str(case)


@pytest.mark.parametrize("loss", reference.LOSSES)
@pytest.mark.parametrize("positive", [False, True])
def test_it_is_as_good_as_l_bfgs_with_every_option(loss, positive):
    factors, weights = reference.FACTORS, reference.WEIGHTS
    other = reference.Case(loss, 0.01, 0.02, True, weights, factors=factors, positive=positive)
    kind = Kind("solve", loss, "float64", True, positive, True, reference.HUBER_DELTA)
    case = Case(kind, X, other.y, 0.01, 0.02, sample_weight=weights, penalty_factor=factors)
    w, (b,) = optimum(case)
    assert least(case) == pytest.approx(other.objective(w[:, 0], b), rel=1e-14)
    assert least(case) <= other.optimum() + 1e-14


@pytest.mark.parametrize(("solver", "loss"), [(5, "squared_hinge"), (6, "logistic")])
def test_it_agrees_with_liblinear(solver, loss):
    y = np.sign(TARGETS)
    fit = liblinearutil.train(y, X, f"-s {solver} -c 2 -e 1e-10 -q")
    w = np.array(fit.get_decfun(fit.get_labels().index(1))[0])
    case = Case(Kind("solve", loss), X, y, l1=1 / (2 * len(y)))
    theirs = case.objective(case.model(np.pad(w, (0, X.shape[1] - w.size)), 0))
    assert least(case) == pytest.approx(float(theirs), rel=1e-9)


def test_it_agrees_with_scikit_learn_on_weighted_classes():
    y, weights = np.digitize(TARGETS, [0, 2]), reference.WEIGHTS
    options = {"solver": "newton-cholesky", "tol": 1e-12, "class_weight": "balanced"}
    fit = LogisticRegression(C=3, **options).fit(X, y, weights)
    kind = Kind("solve", "multinomial", fit_intercept=True, classes=3)
    l2 = 1 / (3 * weights.sum())
    case = Case(kind, X, y, l2=l2, sample_weight=weights, class_weight="balanced")
    np.testing.assert_allclose(optimum(case).w, fit.coef_.T, atol=1e-8)


@pytest.mark.parametrize("loss", ["squared", "logistic", "huber", "squared_hinge", "own"])
def test_with_no_penalty_only_the_span_of_the_columns_counts(loss):
    rng = np.random.default_rng(0)
    plain = 1.0 * rng.integers(-9, 10, (40, 4))
    y = plain @ [0.1, 0.2, -0.1, 0.1] + rng.normal(size=40)
    y = np.sign(y) if loss in ("logistic", "squared_hinge") else y
    a, b, c, d = plain.T
    columns = [a + 2**11, 2**14 * a + b, c / 2**30, c, 2**30 * d, c + d, 0 * a + 7, 0 * a]
    kind = Kind("solve", loss, fit_intercept=True, delta=0.1)
    found = least(Case(kind, np.column_stack(columns), y))
    assert found == pytest.approx(least(Case(kind, plain, y)), rel=1e-11)
    if loss == "squared":
        (squares,) = np.linalg.lstsq(np.column_stack([plain, np.ones(40)]), y)[1]
        assert found == pytest.approx(squares / 80, rel=1e-11)


def test_it_agrees_with_nnls():
    case = Case(Kind("solve", "squared", positive=True), X, TARGETS)
    assert least(case) == pytest.approx(nnls(X, TARGETS)[1] ** 2 / (2 * len(X)), rel=1e-13)


def test_it_nears_an_infimum_that_no_model_reaches():
    case = Case(
        Kind("solve", "logistic"), np.array([[1.0], [-2], [0], [0]]), np.array([1, 0, 1, 0])
    )
    assert least(case) == pytest.approx(np.log(2) / 2, rel=1e-14)
