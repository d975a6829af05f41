"""`solver="liblinear"` names another objective: one that penalises the intercept."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets

from sagapp_jax.sklearn import LogisticRegression, LogisticRegressionCV
from tests.sklearn.peers import theirs

X, y = datasets.make_classification(
    90, 6, n_redundant=0, weights=[0.2], flip_y=0.2, shift=0.5, random_state=0
)
WEIGHTS = np.random.default_rng(0).integers(4, size=len(y))


def assert_same(model, peer):
    assert_allclose(model.coef_, peer.coef_, atol=1e-5)
    assert_allclose(model.intercept_, peer.intercept_, atol=1e-5)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"intercept_scaling": 5, "class_weight": {1: 3}},
        {"intercept_scaling": 0.3, "class_weight": "balanced"},
        {"intercept_scaling": 2, "l1_ratio": 1},
        {"intercept_scaling": 2, "fit_intercept": False},
    ],
    ids=str,
)
def test_the_model_is_scikit_learns(settings, layout):
    model = LogisticRegression(C=0.1, solver="liblinear", tol=1e-8, **settings)
    assert_same(model.fit(layout(X), y, WEIGHTS), theirs(model, X, y, WEIGHTS, tol=1e-9))


@pytest.mark.parametrize("refit", [False, True])
def test_so_are_the_paths_and_the_model_of_cross_validation(refit):
    settings = {"Cs": [0.03, 0.3], "cv": 3, "scoring": "neg_log_loss", "refit": refit, "tol": 1e-8}
    model = LogisticRegressionCV(
        solver="liblinear", intercept_scaling=3, use_legacy_attributes=False, **settings
    )
    peer = theirs(model.fit(X, y, WEIGHTS), X, y, WEIGHTS)
    assert_allclose(model.coefs_paths_, peer.coefs_paths_, atol=1e-5)
    assert_allclose(model.scores_, peer.scores_, atol=1e-5)
    assert_same(model, peer)


def test_a_warm_start_takes_the_scaled_intercept():
    model = LogisticRegression(solver="liblinear", intercept_scaling=3, warm_start=True, tol=1e-6)
    before = model.fit(X, y).decision_function(X)
    assert_allclose(model.set_params(max_iter=0).fit(X, y).decision_function(X), before)


def test_three_classes_get_the_usual_model():
    data = datasets.load_iris(return_X_y=True)
    model = LogisticRegression(solver="liblinear").fit(*data)
    assert_array_equal(model.intercept_, LogisticRegression().fit(*data).intercept_)
