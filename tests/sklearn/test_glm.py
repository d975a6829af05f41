import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import datasets
from sklearn.metrics import mean_tweedie_deviance

from sagapp_jax.sklearn import GammaRegressor, PoissonRegressor, TweedieRegressor
from tests.sklearn.peers import theirs

X, y = (part[:300] for part in datasets.load_diabetes(return_X_y=True, scaled=False))
WEIGHTS = np.random.default_rng(0).integers(4, size=len(y))
EXPOSURE = np.random.default_rng(1).uniform(0.2, 3, len(y))


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (PoissonRegressor(), np.asarray),
        (PoissonRegressor(alpha=0, fit_intercept=False), sp.csr_array),
        (GammaRegressor(alpha=0.1), sp.csr_array),
        (TweedieRegressor(power=1.3), np.asarray),
        (TweedieRegressor(), np.asarray),
    ],
)
def test_raw_real_data_gives_scikit_learns_model(model, layout):
    model.set_params(tol=1e-8).fit(layout(X), y, WEIGHTS)
    peer = theirs(model, X, y, WEIGHTS, solver="newton-cholesky")
    assert_allclose(model.coef_, peer.coef_, rtol=1e-4)
    assert_allclose(model.predict(X), peer.predict(X), rtol=1e-6)
    assert_allclose(model.score(X, y, WEIGHTS), peer.score(X, y, WEIGHTS), rtol=1e-6)


@pytest.mark.parametrize("power", [1, 1.3, 2])
def test_an_offset_is_a_model_of_rates_with_weights(power):
    totals, offset, weights = y * EXPOSURE, np.log(EXPOSURE), EXPOSURE ** (2 - power)
    model = TweedieRegressor(power=power, tol=1e-8).fit(X, totals, offset=offset)
    peer = theirs(model, X, y, weights, alpha=1 / weights.mean(), solver="newton-cholesky")
    assert_allclose(model.predict(X, offset=0), peer.predict(X), rtol=1e-6)
    assert_allclose(model.predict(X, offset), EXPOSURE * peer.predict(X), rtol=1e-6)
    assert_allclose(model.score(X, totals, offset=offset), peer.score(X, y, weights), rtol=1e-6)


def test_an_offset_shifts_the_target_of_the_identity_link():
    model = TweedieRegressor(tol=1e-8).fit(X, y + 50 * EXPOSURE, offset=50 * EXPOSURE)
    peer = theirs(model, X, y, solver="newton-cholesky")
    assert_allclose(model.predict(X, offset=0), peer.predict(X))


def test_l1_meets_the_optimality_conditions():
    model = PoissonRegressor(alpha=40, l1_ratio=0.75, tol=1e-8).fit(X, y)
    slopes, used = X.T @ (model.predict(X) - y) / len(y) + 10 * model.coef_, model.coef_ != 0
    assert_allclose(slopes[used], -30 * np.sign(model.coef_[used]), rtol=1e-4)
    assert not used.all() and np.abs(slopes[~used]).max() < 30
    assert mean_tweedie_deviance(y, model.predict(X), power=1) < y.var() / y.mean()


@pytest.mark.parametrize(
    ("model", "more", "message"),
    [
        (TweedieRegressor(power=3), {}, "power=3 with link='auto' is not supported"),
        (TweedieRegressor(power=1, link="identity"), {}, "link='identity' is not supported"),
        (TweedieRegressor(link="log"), {}, "link='log' is not supported"),
        (GammaRegressor(), {"y": np.where(np.arange(len(y)) == 7, 0, y)}, r"\b7\b"),
        (PoissonRegressor(), {"offset": [1, 2]}, "offset"),
        (PoissonRegressor(), {"offset": np.full(len(y), -np.inf)}, "offset"),
    ],
)
def test_refusals_name_their_cause(model, more, message):
    with pytest.raises(ValueError, match=message):
        model.fit(**{"X": X, "y": y} | more)
