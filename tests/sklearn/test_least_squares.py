import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, linear_model

import sagapp_jax as sagapp
from sagapp_jax.sklearn import ElasticNet, Lasso, Ridge, RidgeClassifier
from tests.sklearn.peers import theirs

X, y = (part[:300] for part in datasets.load_diabetes(return_X_y=True, scaled=False))
WEIGHTS = np.random.default_rng(0).integers(4, size=len(y))


def assert_same(model, peer):
    assert np.shape(model.coef_) == np.shape(peer.coef_)
    assert np.shape(model.intercept_) == np.shape(peer.intercept_)
    assert_allclose(model.coef_, peer.coef_, rtol=1e-5, atol=1e-6)
    assert_allclose(model.intercept_, peer.intercept_, rtol=1e-5)
    assert_array_equal(model.coef_ == 0, peer.coef_ == 0)


@pytest.mark.parametrize(
    "model",
    [Lasso(), Lasso(5, positive=True), Lasso(fit_intercept=False), ElasticNet(3, l1_ratio=0.7)],
    ids=repr,
)
@pytest.mark.parametrize("layout", [np.asarray, sp.coo_array])
def test_raw_real_data_gives_scikit_learns_coefficients(model, layout):
    model.set_params(tol=1e-8).fit(layout(X), y, WEIGHTS)
    assert_same(model, theirs(model, X, y, WEIGHTS))


def test_sparse_real_data_gives_scikit_learns_coefficients(shared_data):
    data = sagapp.load_libsvm(shared_data / "abalone_scale.xz")
    model = Lasso(0.01, tol=1e-8).fit(*data)
    assert_same(model, theirs(model, data[0].toarray(), data[1]))


def test_the_defaults_do_as_well_as_scikit_learns_and_the_gap_is_true():
    def objective(model):
        return np.mean((model.predict(X) - y) ** 2) / 2 + np.abs(model.coef_).sum()

    model = Lasso().fit(X, y)
    assert objective(model) - objective(theirs(model, X, y)) <= model.dual_gap_ < 1e-8 * y.var()
    assert model.dual_gap_ <= linear_model.Lasso().fit(X, y).dual_gap_


@pytest.mark.parametrize("targets", [1, 3])
def test_each_target_is_fitted_and_warm_started(targets):
    Y = np.column_stack([y, -y / 2, y[::-1]])[:, :targets]
    model = Lasso(tol=1e-8).fit(X, Y)
    peer = theirs(model, X, Y)
    assert_same(model, peer)
    assert np.shape(model.dual_gap_) == np.shape(model.n_iter_) == np.shape(peer.n_iter_)
    assert_same(model.set_params(warm_start=True, max_iter=1, tol=1e-4).fit(X, Y), peer)
    assert not np.any(model.n_iter_)
    assert np.all(model.set_params(warm_start=False).fit(X, Y).n_iter_)


@pytest.mark.parametrize("layout", [np.array, sp.csr_array])
def test_offsets_and_constant_columns_change_nothing_and_the_input_is_kept(layout):
    moved = np.column_stack([X + 1e7, np.full(len(y), 0.1)])
    given = layout(moved)
    model = Lasso(alpha=0, tol=1e-7, copy_X=False).fit(given, y + 1e9)
    expected = np.linalg.lstsq(X - X.mean(axis=0), y)[0]
    assert_allclose(model.coef_, [*expected, 0], rtol=1e-5)
    assert (given != layout(moved)).sum() == 0


def test_a_constant_target_and_empty_data_need_no_warning():
    assert Lasso().fit(X, np.full(len(y), 0.1)).intercept_ == 0.1
    assert Lasso().fit(sp.csr_array(X.shape), y).intercept_ == pytest.approx(y.mean())


def test_a_huge_value_is_named_by_its_own_row():
    wild = X.copy()
    wild[7, 2] = 1e100
    with pytest.raises(ValueError, match="row 7, column 2"):
        Lasso().fit(wild, y)


@pytest.mark.parametrize("options", [{"alphas": 6, "l1_ratio": 1}, {"alphas": [1, 30, 5]}], ids=str)
def test_the_path_is_scikit_learns(options):
    data = X - X.mean(axis=0), y
    alphas, coefs, gaps = ElasticNet.path(*data, tol=1e-8, **options)
    expected = linear_model.enet_path(*data, tol=1e-13, max_iter=100_000, **options)
    assert_allclose(alphas, expected[0])
    assert_allclose(coefs, expected[1], rtol=1e-4, atol=1e-5)
    assert gaps.shape == alphas.shape


@pytest.mark.parametrize(
    "model",
    [Ridge(30), Ridge(30, fit_intercept=False), Ridge(np.array([1e4, 3]))],
    ids=repr,
)
@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
def test_ridge_is_scikit_learns(model, layout):
    Y = np.column_stack([y, y[::-1]]) if np.ndim(model.alpha) else y
    assert_same(model.set_params(tol=1e-8).fit(layout(X), Y, WEIGHTS), theirs(model, X, Y, WEIGHTS))


@pytest.mark.parametrize(
    ("labels", "class_weight"),
    [
        (np.where(y > 200, "high", "low"), "balanced"),
        (np.digitize(y, [100, 200]), {0: 3}),
        (np.column_stack([y > 100, y > 200]).astype(int), None),
    ],
    ids=["two", "three", "multilabel"],
)
def test_the_ridge_classifier_is_scikit_learns(labels, class_weight):
    model = RidgeClassifier(30, class_weight=class_weight, tol=1e-8).fit(X, labels, WEIGHTS)
    assert_same(model, peer := theirs(model, X, labels, WEIGHTS))
    assert_array_equal(model.predict(X), peer.predict(X))
