import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss

import sagapp_jax as sagapp
from sagapp_jax.sklearn import LogisticRegression
from tests.sklearn.peers import theirs

X, y = datasets.make_classification(90, 6, n_redundant=0, flip_y=0.2, shift=2, random_state=0)
WINE = datasets.load_wine(return_X_y=True)
CANCER = tuple(part[::2] for part in datasets.load_breast_cancer(return_X_y=True))
IRIS = datasets.load_iris(return_X_y=True)
WEIGHTS = np.random.default_rng(0).integers(4, size=len(y))


def assert_same(model, peer, atol=1e-5):
    assert_allclose(model.coef_, peer.coef_, atol=atol)
    assert_allclose(model.intercept_, peer.intercept_, atol=30 * atol)


def objective(model, X, y):
    w, ratio = model.coef_, model.l1_ratio
    penalty = ratio * np.abs(w).sum() + (1 - ratio) * np.sum(w**2) / 2
    return log_loss(y, model.predict_proba(X)) + penalty / len(y)


@pytest.mark.parametrize("data", [CANCER, WINE, IRIS], ids=["cancer", "wine", "iris"])
@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
def test_raw_real_data_gives_scikit_learns_coefficients(data, layout):
    model = LogisticRegression(tol=1e-8).fit(layout(data[0]), data[1])
    assert_same(model, theirs(model, *data, solver="newton-cholesky"))


@pytest.mark.parametrize("ratio", [0.5, 1])
def test_sparse_real_data_gives_scikit_learns_coefficients(shared_data, ratio):
    data = sagapp.load_libsvm(shared_data / "heart_scale")
    model = LogisticRegression(C=0.1, l1_ratio=ratio, tol=1e-8).fit(*data)
    peer = theirs(model, data[0].toarray(), data[1], solver="saga")
    assert_same(model, peer, atol=1e-6)
    assert_array_equal(model.coef_ == 0, peer.coef_ == 0)


def test_a_multinomial_elastic_net_gives_scikit_learns_coefficients():
    data = IRIS[0] - IRIS[0].mean(axis=0), IRIS[1]
    model = LogisticRegression(C=0.1, l1_ratio=0.5, tol=1e-8).fit(*data)
    assert_same(model, theirs(model, *data, solver="saga"))


@pytest.mark.parametrize("data", [CANCER, WINE, (X, y)], ids=["cancer", "wine", "easy"])
def test_the_defaults_do_as_well_as_scikit_learns_and_the_gap_is_true(data):
    model = LogisticRegression().fit(*data)
    best = objective(theirs(model, *data, solver="newton-cholesky"), *data)
    usual = objective(theirs(model, *data, tol=1e-4, max_iter=100), *data)
    assert objective(model, *data) - best <= model.dual_gap_ <= 1.1e-8
    assert objective(model, *data) <= usual + 1e-9


@pytest.mark.parametrize(
    "settings",
    [
        {"class_weight": "balanced"},
        {"class_weight": {0: 3}, "C": 0.1},
        {"fit_intercept": False},
        {"C": np.inf},
        {"C": 1e42},
    ],
    ids=str,
)
def test_settings_and_sample_weights_have_scikit_learns_meaning(settings):
    model = LogisticRegression(tol=1e-8, **settings).fit(X, y, WEIGHTS)
    assert_same(model, theirs(model, X, y, WEIGHTS, solver="newton-cholesky"))


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_whole_weights_equal_repeated_rows(layout):
    rows, labels = WINE[0][::2], WINE[1][::2]
    weights = WEIGHTS[: len(labels)]
    model = LogisticRegression(tol=0).fit(layout(rows), labels, weights)
    repeated = layout(rows.repeat(weights, axis=0)), labels.repeat(weights)
    assert_same(model, LogisticRegression(tol=0).fit(*repeated))


@pytest.mark.parametrize(
    ("spelling", "meaning"),
    [
        ({"penalty": "l1", "solver": "saga", "dual": False}, {"l1_ratio": 1}),
        ({"penalty": "l2", "l1_ratio": None, "n_jobs": None}, {}),
        ({"penalty": "elasticnet", "l1_ratio": 0.3, "solver": "saga"}, {"l1_ratio": 0.3}),
        ({"penalty": None}, {"C": np.inf}),
        ({"alpha": 4}, {"C": 0.25}),
    ],
)
def test_older_and_newer_spellings_give_the_same_model(spelling, meaning):
    one, other = (LogisticRegression(**each).fit(X, y) for each in (spelling, meaning))
    assert_array_equal(one.coef_, other.coef_)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"C": 2, "alpha": 2}, "not both"),
        ({"C": 0}, "'C' parameter"),
        ({"solver": "sagapp"}, "'solver' parameter"),
        ({"penalty": "elasticnet", "l1_ratio": None}, "needs an l1_ratio"),
        ({"class_weight": {0: -1}}, r"class_weight\[0\] must not be negative"),
        ({"class_weight": {0: 0, 1: 0}}, "class_weight must not be zero"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        LogisticRegression(**settings).fit(X, y)


def test_what_is_ignored_or_impossible_warns():
    with pytest.warns(UserWarning, match="l1_ratio is ignored"):
        LogisticRegression("l2", l1_ratio=0.5).fit(X, y)
    with pytest.warns(UserWarning, match="C and alpha are ignored"):
        LogisticRegression(None, C=2).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="separable"):
        model = LogisticRegression(C=np.inf).fit(X, X[:, 0] > 2)
    assert model.score(X, X[:, 0] > 2) == 1


def test_a_class_with_no_weight_is_never_predicted():
    rows, labels = IRIS
    model = LogisticRegression(class_weight={0: 0}, tol=1e-8).fit(rows, labels)
    # Two margins of opposite signs pay half the penalty of their difference.
    rest = LogisticRegression(C=2, tol=1e-8).fit(rows[50:], labels[50:])
    expected = np.pad(rest.predict_proba(rows), [(0, 0), (1, 0)])
    assert_allclose(model.predict_proba(rows), expected, atol=1e-5)
    assert LogisticRegression(class_weight={1: 0}).fit(X, y).predict_proba(X)[:, 1].max() < 1e-9


@pytest.mark.parametrize("data", [CANCER, WINE], ids=["cancer", "wine"])
def test_a_warm_start_goes_on_from_the_last_fit(data):
    model = LogisticRegression(warm_start=True).fit(*data)
    before = model.predict_proba(data[0])
    with pytest.warns(ConvergenceWarning):
        model.set_params(max_iter=0, tol=0).fit(*data)
    assert_allclose(model.predict_proba(data[0]), before, atol=1e-9)
    with pytest.raises(ValueError, match="warm_start needs"):
        model.fit(X, y)


def test_a_seed_fixes_the_result_and_verbose_shows_progress(capsys):
    wide = sp.random_array((len(y), 5000), density=0.1, random_state=0)  # Newton draws no rows.
    a, b, c = (LogisticRegression(random_state=seed).fit(wide, y).coef_ for seed in (1, 1, 2))
    assert (a == b).all() and (a != c).any() and not capsys.readouterr().err
    LogisticRegression(verbose=1).fit(X, y)
    assert "gap" in capsys.readouterr().err
