"""`cross_validate`, against fits to copies of each fold's rows and scikit-learn's metrics."""

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model, metrics
from sklearn.model_selection import PredefinedSplit

import sagapp_jax as sagapp
from sagapp_jax._data import rows as limits
from sagapp_jax._model import edges, folds, held_out
from sagapp_jax._model.search import search
from sagapp_jax._solve import continuation, driver, interrupt, walk
from sagapp_jax._solve.fits import against_rest
from sagapp_jax._solve.grid import make_grid

pytestmark = pytest.mark.usefixtures("x64", "native")
N, D = 150, 8
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, D)) + 2
SIGNAL = (X - 2) @ [1, -0.7, 0.4, 0, 0, 0, 0, 0]
NUMBER = SIGNAL + RNG.normal(size=N)
SIDE, CLASS = np.digitize(NUMBER, [0.5]), np.digitize(NUMBER, [-0.5, 1])
WEIGHTS, OFFSET = RNG.integers(4, size=N), RNG.normal(size=N) / 3
COUNT, FOLDS = RNG.poisson(np.exp(SIGNAL / 2 + OFFSET)), RNG.choice([3, 5, 9], N)
VALUES = [0.1, 0.03, 0.003]


def problem_of(y, rows=slice(None), matrix=X, **options):
    by_row = {name: options[name][rows] for name in ("sample_weight", "offset") if name in options}
    return sagapp.make_problem(matrix[rows], y[rows], fit_intercept=True, **options | by_row)


def by_copies(y, penalties, options):
    """Yields each fold's rows and, for each value, their margins."""
    for fold in np.unique(FOLDS):
        held = fold == FOLDS
        path = sagapp.solve_path(problem_of(y, ~held, **options), **penalties, tol=1e-12)
        offset = options["offset"][held] if "offset" in options else 0
        models = zip(*jax.device_get((path.w, path.intercept)), strict=True)
        yield held, [X[held] @ w + b + offset for w, b in models]


def softmax(z):
    return np.exp(z) / np.exp(z).sum(axis=1, keepdims=True)


# Each has labels, penalties, the rest of the problem, and its scores by name as f(y, z, weights).
CASES = {
    "logistic, elastic net, bounds and a free column": (
        SIDE,
        {"l1": VALUES, "l2": 0.01},
        {"penalty_factor": [1, 1, 2, 0, 1, 1, 1, 1], "bounds": (-0.3, 2)},
        {
            None: lambda y, z, s: np.average(np.logaddexp(0, z) - y * z, weights=s),
            "log_loss": lambda y, z, s: metrics.log_loss(y, 1 / (1 + np.exp(-z)), sample_weight=s),
            "auc": lambda y, z, s: metrics.roc_auc_score(y, z, sample_weight=s),
            "accuracy": lambda y, z, s: metrics.accuracy_score(y, z > 0, sample_weight=s),
        },
    ),
    "poisson, an offset and l2": (
        COUNT,
        {"l2": [3, 0.3, 0.03]},
        {"loss": "poisson", "offset": OFFSET},
        {
            None: lambda y, z, s: metrics.mean_poisson_deviance(y, np.exp(z), sample_weight=s) / 2,
            "mean_deviance": lambda y, z, s: metrics.mean_poisson_deviance(
                y, np.exp(z), sample_weight=s
            ),
            "mean_absolute_error": lambda y, z, s: np.average(abs(y - np.exp(z)), weights=s),
        },
    ),
    "multinomial and groups": (
        CLASS,
        {"group_l1": VALUES},
        {"loss": "multinomial", "groups": np.arange(D) // 2},
        {
            None: lambda y, z, s: metrics.log_loss(y, softmax(z), sample_weight=s),
            "auc": lambda y, z, s: metrics.roc_auc_score(
                y, softmax(z), sample_weight=s, multi_class="ovr"
            ),
        },
    ),
    "quantile": (
        NUMBER,
        {"l1": VALUES, "l2": 0.1},
        {"loss": "quantile", "quantile": 0.713},
        dict.fromkeys(
            [None, "pinball_loss"],
            lambda y, z, s: metrics.mean_pinball_loss(y, z, sample_weight=s, alpha=0.713),
        ),
    ),
    "two targets, far from zero": (
        np.column_stack([NUMBER + 1e4, COUNT]),
        {"group_l1": VALUES},
        {"loss": "squared"},
        dict.fromkeys(
            [None, "mean_squared_error"],
            lambda y, z, s: metrics.mean_squared_error(y, z, sample_weight=s),
        ),
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.long] * (k > 1)) for k, x in enumerate(CASES)]
)
def test_scores_are_those_of_fits_to_each_folds_own_rows(name):
    y, penalties, options, scorers = CASES[name]
    options = options | {"sample_weight": WEIGHTS}
    problem, copies = problem_of(y, **options), list(by_copies(y, penalties, options))
    for metric, scorer in scorers.items():
        found = sagapp.cross_validate(problem, **penalties, folds=FOLDS, metric=metric, tol=1e-12)
        expected = [[scorer(y[held], z, WEIGHTS[held]) for z in each] for held, each in copies]
        assert_allclose(found.scores, expected, rtol=2e-5, err_msg=str(metric))
        means = np.mean(expected, axis=0) * (-1 if metric in ("auc", "accuracy") else 1)
        assert found.best == means.argmin() and found.converged
    path = sagapp.solve_path(problem, **penalties, tol=1e-12)
    for field, value in vars(path).items():
        assert_array_equal(getattr(found.path, field), value, strict=True)


@pytest.mark.parametrize("shape", [(N, D), (9000, 8)], ids=["rows", "Gram matrix"])
def test_the_lasso_is_scikit_learns(shape):
    rng = np.random.default_rng(1)
    matrix, numbers = rng.normal(size=shape), rng.integers(4, size=shape[0])
    y = matrix[:, 0] + rng.normal(size=shape[0])
    peer = linear_model.LassoCV(alphas=140, cv=PredefinedSplit(numbers), tol=1e-12).fit(matrix, y)
    problem = problem_of(y, matrix=matrix, loss="squared")
    found = sagapp.cross_validate(problem, 140, folds=numbers, tol=1e-11)
    assert_allclose(found.path.l1, peer.alphas_)
    assert_allclose(2 * found.scores, peer.mse_path_.T, rtol=1e-6)
    assert found.path.l1[found.best] == pytest.approx(peer.alpha_)
    ceiling = found.mean[found.best] + found.scores[:, found.best].std(ddof=1) / 2
    assert found.one_se == np.argmax(found.mean <= ceiling) < found.best


def test_sparse_rows_and_blocks_give_the_same_scores(monkeypatch):
    matrix = sp.csr_array(np.where(X > 2.8, X, 0))

    def scores():
        problem = problem_of(SIDE, matrix=matrix)
        return type(problem.rows), sagapp.cross_validate(problem, VALUES, folds=FOLDS, tol=1e-12)

    kind, found = scores()
    peer = linear_model.LogisticRegression(l1_ratio=1, solver="saga", tol=1e-10, max_iter=10**5)
    peer.set_params(C=1 / (VALUES[1] * np.sum(FOLDS != 3))).fit(
        matrix[FOLDS != 3], SIDE[FOLDS != 3]
    )
    expected = metrics.log_loss(SIDE[FOLDS == 3], peer.predict_proba(matrix[FOLDS == 3]))
    assert found.scores[0, 1] == pytest.approx(expected, rel=1e-5)
    monkeypatch.setattr(limits, "MAX_ENTRIES", 100)
    other, stored = scores()
    assert other is not kind
    assert_allclose(stored.scores, found.scores, rtol=1e-5)


def test_classes_against_the_rest_are_scored_together():
    first, dealt = problem_of(CLASS == 0), folds.split(FOLDS)
    problems = [against_rest(first, np.where(k == CLASS, 1, -1)) for k in range(3)]
    found = search(problems, make_grid(problems, VALUES), dealt, "accuracy", tol=1e-12)
    margins = np.empty((3, N, 3))
    for k in range(3):
        for held, each in by_copies(k == CLASS, {"l1": VALUES}, {}):
            margins[:, held, k] = each
    assert_allclose(list(held_out.pooled_margins(first, dealt, found)), margins, atol=1e-4)
    right = margins.argmax(axis=2) == CLASS
    assert_allclose(found.scores, [right[:, fold.held].mean(axis=1) for fold in dealt])
    assert found.path.w.shape == (3, D, 3)


def test_scores_use_the_class_weights_of_the_fit():
    rare = NUMBER > 2
    found = sagapp.cross_validate(problem_of(rare, class_weight="balanced"), VALUES, folds=FOLDS)
    weights = np.where(rare, 1 / rare.sum(), 1 / np.sum(~rare))
    copies = by_copies(rare, {"l1": VALUES}, {"sample_weight": weights})
    losses = [(np.logaddexp(0, z) - rare[held] * np.array(z), weights[held]) for held, z in copies]
    assert_allclose(found.scores, [np.average(x, 1, s) for x, s in losses], rtol=2e-2)
    assert found.best > 0


@pytest.mark.parametrize("unit", [3e3, 1e7], ids=["the best is at the edge", "on a plateau"])
def test_a_default_grid_goes_on_until_it_reaches_columns_in_small_units(unit):
    raw = X * [1, 1, 1, unit, 1, 1, 1, 1]
    raw[:, 3] += unit * SIGNAL / 3
    problem = problem_of(SIDE, matrix=raw)
    found, scaled = (sagapp.cross_validate(x, metric="auc") for x in (problem, problem_of(SIDE)))
    assert found.path.l1.size > 20 and found.best < found.path.l1.size - 1 and found.converged
    assert found.mean[found.best] > scaled.mean[scaled.best] - 0.02
    assert_allclose(np.diff(np.log10(found.path.l1)), -3 / 19)
    listed = sagapp.cross_validate(problem, found.path.l1, tol=1e-8)
    assert_allclose(found.path.objective, listed.path.objective, rtol=2e-4)
    assert sagapp.cross_validate(problem, 20).scores.shape == (5, 20)  # The user set its end.


def test_a_model_with_many_weights_goes_on_by_few_values_to_the_same_choice(monkeypatch):
    raw = X * [1, 1, 1, 1e3, 1, 1, 1, 1]
    raw[:, 3] += 1e3 * SIGNAL / 3
    usual = sagapp.cross_validate(problem_of(SIDE, matrix=raw), tol=1e-8)
    monkeypatch.setattr(edges, "_MANY_WEIGHTS", 0)
    few = sagapp.cross_validate(problem_of(SIDE, matrix=raw), tol=1e-8)
    assert 20 < usual.best == few.best < few.mean.size < usual.mean.size
    assert_allclose(few.mean, usual.mean[: few.mean.size], rtol=1e-3)


def test_the_grid_of_l2_holds_the_best_value_whatever_the_units_or_the_signal():
    found = [
        sagapp.cross_validate(problem_of(y, matrix=matrix, loss="squared"), l2="auto")
        for matrix, y in [(X, NUMBER), (100 * X, NUMBER / 7), (X, np.arange(N) % 2)]
    ]
    assert 0 < found[0].best == found[1].best < 19 and not np.any(found[0].path.l1)
    assert_allclose(found[1].path.l2, 1e4 * found[0].path.l2)
    assert 0.99 < found[0].path.objective[0] / (NUMBER.var() / 2) < 0.992
    assert found[2].path.l2.size > 20 and found[2].path.objective[0] > 0.999 / 8  # Mere noise.
    assert (np.diff(found[2].path.l2) < 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_every_fold_has_its_share_of_each_class(seed):
    rng = np.random.default_rng(seed)
    count, labels, weights = rng.integers(2, 9), rng.poisson(1, 99), rng.integers(3, size=99)
    dealt = folds.split(folds.assign(count, 99, labels, weights, seed))
    assert_array_equal(np.sort(np.concatenate([fold.held for fold in dealt])), np.arange(99))
    shares = [np.bincount(labels[fold.held], weights[fold.held] > 0, 9) for fold in dealt]
    assert len(dealt) == count and np.ptp(shares, axis=0).max() <= 1


def test_the_key_deals_the_folds_and_a_fold_with_no_score_is_left_out():
    problem = problem_of(SIDE)
    a, b, c = (sagapp.cross_validate(problem, VALUES, key=jax.random.key(k)) for k in (1, 1, 2))
    assert (a.scores == b.scores).all() and (a.scores != c.scores).all()
    numbers = np.where((FOLDS == 9) & (SIDE == 1), 5, FOLDS)
    found = sagapp.cross_validate(problem, VALUES, folds=numbers, metric="auc")
    assert np.isnan(found.scores[2]).all()
    assert_allclose(found.mean, found.scores[:2].mean(axis=0))


def test_a_fold_that_does_not_converge_is_reported():
    side = np.where(np.arange(N) == np.argmax(X[:, 0]), False, X[:, 0] > 2)  # But for one row,
    found = sagapp.cross_validate(problem_of(side), [0.1, 0], folds=FOLDS)  # they are separable.
    assert found.path.converged.all() and not found.converged
    assert found.message.startswith("1 of 8 fits did not converge. No optimum exists")
    assert found.message in repr(found)


def test_a_path_is_one_call_and_its_stretches_change_nothing(monkeypatch, compilations, capsys):
    monkeypatch.setattr(continuation, "_suits", lambda *_: False)
    problem, calls, stretch = problem_of(SIDE), [], walk._stretch
    sagapp.cross_validate(problem, 2, folds=2)
    compilations.clear()
    monkeypatch.setattr(walk, "_stretch", lambda *x: calls.append(1) or stretch(*x))
    found = sagapp.cross_validate(problem, 40, folds=3)
    assert len(calls) == 4 and not compilations and not capsys.readouterr().err
    monkeypatch.setitem(driver._ENTRIES_IN_A_STRETCH, "native", 1)
    assert_array_equal(
        sagapp.cross_validate(problem, 40, folds=3, progress=True).scores, found.scores
    )
    assert len(calls) >= 164 and "160/160" in capsys.readouterr().err


def test_a_search_that_is_asked_to_stop_says_that_it_did_not_converge():
    token = interrupt.SUPERVISOR.set(interrupt.Interrupt(asked=True))
    try:
        found = sagapp.cross_validate(problem_of(SIDE), VALUES)
    finally:
        interrupt.SUPERVISOR.reset(token)
    assert not found.converged and not np.any(found.path.epochs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": N + 1}, "only 150 rows"),
        ({"folds": [0, 1]}, r"shape \(150,\)"),
        ({"folds": FOLDS / 2}, r"folds\[\d+\] is .*not an integer"),
        ({"folds": 0 * FOLDS}, "two folds are needed"),
        ({"folds": SIDE}, "without the rows of fold 0, only one class"),
        ({"metric": "mean_deviance"}, "one of accuracy, log_loss, auc, not 'mean_deviance'"),
        ({"metric": "auc", "folds": N, "l1": [1]}, "no fold have any auc"),
        ({"l2": "cv"}, "or 'auto'"),
        ({"l1": 3, "l2": "auto"}, "l1 must be one float"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        sagapp.cross_validate(problem_of(SIDE), **options)


def test_it_refuses_a_transformation():
    with pytest.raises(TypeError, match="under jit"):
        jax.jit(lambda problem: sagapp.cross_validate(problem).best)(problem_of(SIDE))
