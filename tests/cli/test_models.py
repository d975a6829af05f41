"""The further losses, weights and bounds, against scikit-learn and the optimality conditions."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.svm import LinearSVC

from sagapp_jax import load_model

pytestmark = pytest.mark.filterwarnings("ignore:'C' was deprecated:FutureWarning")


@pytest.fixture
def train(sagapp):
    def train(flags):
        result = sagapp("train", "data", "model", "--tol", 1e-12, *flags.split())
        assert (result.code, result.err) == (0, "")
        return load_model("model")

    return train


@pytest.mark.parametrize(
    ("classes", "flags", "class_weight"),
    [
        ((5, -1, 2), "--loss multinomial", None),
        ((1, -1), "--class-weight balanced", "balanced"),
        ((1, -1), "--class-weight -1:4,1:0.5", {-1: 4, 1: 0.5}),
    ],
)
def test_logistic_models_match_scikit_learn(sagapp, write, train, classes, flags, class_weight):
    X, y = write(*classes)
    model = train(f"--l2 0.05 --intercept {flags}")
    total = sum(map(class_weight.get, y)) if isinstance(class_weight, dict) else y.size
    peer = LogisticRegression(C=1 / (0.05 * total), class_weight=class_weight, tol=1e-12).fit(X, y)
    assert_allclose(model.coefficients.toarray(), peer.coef_, atol=1e-5)
    assert_allclose(model.intercepts, peer.intercept_, atol=1e-5)

    sagapp("predict", "data", "model", "output", "--probabilities")
    first, *rest = Path("output").read_text().splitlines()
    assert first.split() == ["labels", *map(str, sorted(classes))]
    assert_allclose(np.loadtxt(rest), np.c_[peer.predict(X), peer.predict_proba(X)], atol=1e-5)


def test_the_squared_hinge_sets_each_class_against_the_rest(sagapp, write, train):
    X, y = write(5, -1, 2)
    model = train("--loss squared_hinge --l2 0.05")
    peer = LinearSVC(C=1 / (0.05 * y.size), fit_intercept=False, tol=1e-12).fit(X, y)
    assert_allclose(model.coefficients.toarray(), peer.coef_, atol=1e-5)
    sagapp("predict", "data", "model", "output")
    assert_array_equal(np.loadtxt("output"), peer.predict(X))


def test_the_huber_model_is_stationary(write, train):
    X, y = write()
    w = train("--loss huber --huber-delta 0.5 --l2 0.05").coefficients.toarray()[0]
    assert_allclose(X.T @ np.clip(X @ w - y, -0.5, 0.5) / y.size + 0.05 * w, 0, atol=1e-5)


def test_positive_weights_match_scikit_learn(write, train):
    X, y = write()
    w = train("--loss squared --l1 0.05 --positive").coefficients.toarray()[0]
    free, bound = (Lasso(0.05, fit_intercept=False, positive=p, tol=1e-12) for p in (False, True))
    assert free.fit(X, y).coef_.min() < 0
    assert_allclose(w, bound.fit(X, y).coef_, atol=1e-5)
