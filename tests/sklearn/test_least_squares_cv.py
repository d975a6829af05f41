import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose
from sklearn import datasets, linear_model
from sklearn.model_selection import GroupKFold, KFold

from sagapp_jax.sklearn import ElasticNetCV, Lasso, LassoCV
from tests.sklearn.peers import theirs

X, y = (part[:300] for part in datasets.load_diabetes(return_X_y=True, scaled=False))
WEIGHTS = np.random.default_rng(0).integers(4, size=len(y))


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (LassoCV(alphas=8, cv=3), np.asarray),
        (LassoCV(alphas=5, cv=2, positive=True, fit_intercept=False), sp.csr_array),
        (ElasticNetCV(alphas=5, l1_ratio=[0.2, 0.9], cv=3), sp.csr_array),
        (ElasticNetCV(alphas=[1, 30, 5], l1_ratio=[0.2, 0.9], cv=2), np.asarray),
    ],
)
def test_every_attribute_is_scikit_learns(model, layout):
    peer = theirs(model.set_params(tol=1e-8).fit(layout(X), y, WEIGHTS), X, y, WEIGHTS)
    for name in ("alpha_", "alphas_", "l1_ratio_", "mse_path_", "coef_", "intercept_"):
        found, expected = getattr(model, name, 1), getattr(peer, name, 1)
        assert np.shape(found) == np.shape(expected), name
        assert_allclose(found, expected, rtol=1e-5, atol=1e-6, err_msg=name)


def test_the_one_error_rule_and_the_mean_path_agree_with_a_loop_over_the_folds():
    model = LassoCV(alphas=15, cv=4, rule="one_se", tol=1e-8).fit(X, y)
    errors, coefs = np.zeros((15, 4)), np.zeros((15, 4, 10))
    for fold, (train, test) in enumerate(KFold(4).split(X)):
        for k, alpha in enumerate(model.alphas_):
            peer = theirs(Lasso(alpha), X[train], y[train])
            errors[k, fold] = np.mean((peer.predict(X[test]) - y[test]) ** 2)
            coefs[k, fold] = peer.coef_
    means = errors.mean(axis=1)
    ceiling = means.min() + errors[means.argmin()].std(ddof=1) / 2
    assert model.alpha_ == model.alphas_[means <= ceiling].max() > model.alphas_[means.argmin()]
    assert_allclose(model.coef_, theirs(Lasso(model.alpha_), X, y).coef_, atol=1e-5)
    assert_allclose(model.coef_path_, coefs.mean(axis=1).T[model.active_], atol=1e-4)
    assert not np.delete(coefs, model.active_, axis=2).any()


def test_groups_are_routed_to_the_splitter():
    groups, settings = np.arange(len(y)) % 7, {"alphas": 4, "cv": GroupKFold(2), "tol": 1e-8}
    with sklearn.config_context(enable_metadata_routing=True):
        model = LassoCV(**settings).fit(X, y, groups=groups)
        peer = linear_model.LassoCV(**settings, max_iter=100_000).fit(X, y, groups=groups)
    assert_allclose(model.mse_path_, peer.mse_path_, rtol=1e-5)


def test_a_fold_with_no_weight_and_an_unknown_rule_are_named():
    with pytest.raises(ValueError, match="holds out no row that has any weight"):
        LassoCV(cv=2).fit(X, y, np.arange(len(y)) >= 150)
    with pytest.raises(ValueError, match=r"'rule' parameter.*'one_se'"):
        LassoCV(rule="1se").fit(X, y)
