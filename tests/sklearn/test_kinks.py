"""The support vector machines and quantile regression."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from sklearn import datasets

from sagapp_jax.sklearn import LinearSVC, LinearSVR, QuantileRegressor
from tests.sklearn.peers import theirs

X, y = datasets.make_regression(90, 6, noise=40, bias=30, random_state=0)
y, WEIGHTS = y / 50, np.random.default_rng(0).integers(4, size=90)


def assert_same(model, peer):
    for name in ("coef_", "intercept_"):
        assert np.shape(getattr(model, name)) == np.shape(getattr(peer, name))
        assert_allclose(getattr(model, name), getattr(peer, name), atol=2e-5)


@pytest.mark.parametrize(
    ("model", "edges"),
    [
        (LinearSVC(C=0.3, intercept_scaling=3, class_weight="balanced"), [2]),
        (LinearSVC(loss="hinge", class_weight={0: 3}), [-1, 1]),
        (LinearSVC(loss="hinge", fit_intercept=False), [0]),
        (LinearSVC("l1", C=0.05), [-1, 1]),
    ],
)
def test_the_classifier_is_scikit_learns(model, edges):
    labels = np.digitize(y, edges)
    model.set_params(tol=1e-8).fit(sp.csr_array(X), labels, WEIGHTS)
    assert_same(model, theirs(model, X, labels, WEIGHTS, tol=1e-9))


@pytest.mark.parametrize(
    "model",
    [
        LinearSVR(C=0.3, epsilon=0.2, intercept_scaling=2),
        LinearSVR(loss="squared_epsilon_insensitive", epsilon=0.5),
        QuantileRegressor(quantile=0.83, alpha=0.02),
        QuantileRegressor(alpha=0, fit_intercept=False),
    ],
    ids=repr,
)
def test_the_regressors_are_scikit_learns(model):
    model.set_params(tol=1e-8).fit(X, y, WEIGHTS)
    assert_same(model, theirs(model, X, y, WEIGHTS))


def test_the_hinge_with_l1_is_the_optimum_of_its_linear_programme():
    signs, (n, d) = np.sign(y), X.shape
    model = LinearSVC("l1", "hinge", C=0.1, fit_intercept=False, tol=1e-8).fit(X, signs)
    rows = signs[:, None] * X
    costs = np.repeat([1, 0.1], [2 * d, n])
    best = linprog(costs, -np.hstack([rows, -rows, np.eye(n)]), -np.ones(n)).x
    assert_allclose(model.coef_[0], best[:d] - best[d : 2 * d], atol=1e-6)


def test_crammer_and_singer_are_refused_by_name():
    with pytest.raises(ValueError, match="'crammer_singer' is not supported"):
        LinearSVC(multi_class="crammer_singer").fit(X, y > 0)
