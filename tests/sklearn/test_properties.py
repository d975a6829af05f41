import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.model_selection import cross_validate

from sagapp_jax.sklearn import ElasticNet, LogisticRegression, PoissonRegressor


def sample(seed):
    """Columns of any scale, offset and density, with some weights of zero."""
    rng = np.random.default_rng(seed)
    n, d = rng.integers(20, 200), rng.integers(1, 40)
    X = (rng.normal(size=(n, d)) + rng.normal(size=d)) * 10 ** rng.uniform(-1, 2, d)
    X *= rng.random((n, d)) < rng.random(d)
    signal = X @ (rng.normal(size=d) / (1 + X.std(axis=0))) + rng.normal(size=n)
    return rng, X, signal, rng.integers(4, size=n)


@pytest.mark.parametrize("seed", range(18))
def test_random_fits_meet_the_optimality_conditions(seed):
    rng, X, signal, weights = sample(seed)
    alpha, ratio = 10 ** rng.uniform(-1, 1), rng.choice([0, 0.4, 1])
    shared = {"l1_ratio": ratio, "fit_intercept": rng.random() < 0.7, "tol": 1e-7}
    given, classes = sp.csr_array(X) if rng.random() < 0.5 else X, 1 + seed % 3
    if classes == 1:
        model = ElasticNet(alpha / weights.sum(), **shared).fit(given, signal, weights)
        residuals = (model.predict(X) - signal)[:, None]
    else:
        y = np.argsort(np.argsort(signal)) * classes // len(signal)
        model = LogisticRegression(C=1 / alpha, **shared).fit(given, y, weights)
        residuals = (model.predict_proba(X) - np.eye(classes)[y])[:, -len(model.coef_) :]
    w, residuals = np.atleast_2d(model.coef_).T, weights[:, None] * residuals
    slopes = X.T @ residuals + alpha * (1 - ratio) * w
    l1 = alpha * ratio
    excess = np.where(w == 0, np.abs(slopes) - l1, np.abs(slopes + l1 * np.sign(w)))
    assert (excess <= 1e-6 * (weights @ np.abs(X))[:, None]).all()
    if model.fit_intercept:
        assert np.abs(residuals.sum(axis=0)).max() < 1e-6 * weights.sum()
    else:
        assert not np.any(model.intercept_)


def test_folds_with_different_rows_and_entries_share_a_compilation(compilations):
    rng = np.random.default_rng(0)
    X, y = sp.random_array((1003, 150), density=0.1, rng=rng, format="csr"), np.arange(1003) % 2
    folds = [(rng.permutation(1003)[:size], np.arange(50)) for size in (700, 802, 803, 900)]
    model = LogisticRegression().fit(X, y)
    compilations.clear()
    assert len(cross_validate(model, X, y, cv=folds, error_score="raise")["test_score"]) == 4
    assert not compilations


@pytest.mark.parametrize("kind", [ElasticNet, LogisticRegression, PoissonRegressor])
def test_a_cleared_warm_start_is_a_fresh_one(kind):
    _, X, signal, _ = sample(0)
    y = (signal > np.median(signal)).astype(int)
    model, fresh = kind(warm_start=True).fit(X, 1 - y), kind().fit(X, y)
    model.coef_ = None
    np.testing.assert_array_equal(model.fit(X, y).coef_, fresh.coef_)
    assert model.n_iter_ == fresh.n_iter_
