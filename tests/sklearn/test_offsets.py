"""A model that was fitted with an offset is never judged, or used, without one."""

import pickle
import re
import warnings

import joblib
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sagapp_jax.sklearn import GammaRegressor, PoissonRegressor, TweedieRegressor
from tests.conftest import CHECKOUT

# The exposure falls as the rate rises, so a score that drops it prefers a slope of zero.
rng = np.random.default_rng(0)
X = rng.normal(size=(600, 1))
OFFSET = 1 - X[:, 0] + rng.normal(0, 0.3, 600)
y = rng.poisson(np.exp(X[:, 0] + OFFSET))
ALPHAS = [100, 1, 1e-4]
REFUSAL = r"fitted with an offset.*offset=0.*enable_metadata_routing=True"


@pytest.mark.parametrize("kind", [PoissonRegressor, GammaRegressor, TweedieRegressor])
def test_only_a_fit_with_an_offset_needs_one(kind):
    model = kind().fit(X, y + 1, offset=OFFSET)
    for each in model, pickle.loads(pickle.dumps(model)):
        with pytest.raises(ValueError, match=REFUSAL):
            each.predict(X)
        with pytest.raises(ValueError, match=REFUSAL):
            each.score(X, y + 1)
        margins = X @ model.coef_ + model.intercept_
        assert_allclose(each.predict(X, offset=0), np.exp(margins) if model.power else margins)
    assert_allclose(model.fit(X, y + 1).predict(X), kind().fit(X, y + 1).predict(X))


def search(model, name="alpha", **more):
    return GridSearchCV(model, {name: ALPHAS}, cv=3, **more)


def in_pipeline(**more):
    steps = make_pipeline(StandardScaler(with_std=False), PoissonRegressor())
    return search(steps, "poissonregressor__alpha", **more)


def fit_search(**more):
    return search(PoissonRegressor(), **more).fit(X, y, offset=OFFSET)


def in_threads():
    with joblib.parallel_config("threading"):
        fit_search(n_jobs=2)


NAMED, GIVEN = "neg_mean_poisson_deviance", {"offset": OFFSET}
UNROUTED = {
    "search": fit_search,
    "error_score": lambda: fit_search(error_score=0),
    "no refit": lambda: fit_search(refit=False),
    "threads": in_threads,
    "pipeline": lambda: in_pipeline().fit(X, y, poissonregressor__offset=OFFSET),
    "cross_val_score": lambda: cross_val_score(PoissonRegressor(), X, y, params=GIVEN),
    "nested": lambda: cross_val_score(search(PoissonRegressor()), X, y, params=GIVEN),
}
UNROUTABLE = {
    "scorer": lambda: fit_search(scoring=NAMED),
    "scorers": lambda: fit_search(scoring=[NAMED, "r2"], refit=NAMED),
    "cross_val_predict": lambda: cross_val_predict(PoissonRegressor(), X, y, params=GIVEN),
}


@pytest.mark.parametrize(
    ("name", "routing"),
    [(name, False) for name in UNROUTED | UNROUTABLE] + [(name, True) for name in UNROUTABLE],
)
def test_what_would_drop_the_offset_fails_even_with_warnings_off(name, routing):
    with warnings.catch_warnings(), sklearn.config_context(enable_metadata_routing=routing):
        warnings.simplefilter("ignore")
        with pytest.raises((ValueError, UserWarning), match=REFUSAL):
            (UNROUTED | UNROUTABLE)[name]()


@pytest.mark.long
def test_a_search_in_other_processes_fails_too():
    with warnings.catch_warnings(action="ignore"), pytest.raises(UserWarning, match=REFUSAL):
        fit_search(n_jobs=2)


def test_other_failures_of_a_score_stay_warnings():
    with warnings.catch_warnings(record=True, action="always") as seen:
        with pytest.raises(ValueError, match=REFUSAL):
            PoissonRegressor().fit(X, y, offset=OFFSET).predict(X)
        scores = cross_val_score(PoissonRegressor(), X, y, scoring=lambda *_: 1 / 0)
    assert np.isnan(scores).all() and seen


def test_with_routing_a_search_scores_as_scikit_learn_does_rates():
    exposure, expected = np.exp(OFFSET), np.zeros(3)
    for k, alpha in enumerate(ALPHAS):
        for train, test in KFold(3).split(X):
            peer = linear_model.PoissonRegressor(alpha=alpha / exposure[train].mean(), tol=1e-10)
            peer.fit(X[train], (y / exposure)[train], exposure[train])
            expected[k] += peer.score(X[test], (y / exposure)[test], exposure[test]) / 3
    with sklearn.config_context(enable_metadata_routing=True):
        for each in search(PoissonRegressor()), in_pipeline():
            each.fit(X, y, offset=OFFSET)
            assert_allclose(each.cv_results_["mean_test_score"], expected, atol=1e-4)
            assert each.best_index_ == 2
            assert each.best_estimator_.predict(X, offset=OFFSET).sum() == pytest.approx(
                y.sum(), rel=1e-4
            )
        scores = cross_val_score(PoissonRegressor(alpha=1), X, y, cv=3, params=GIVEN)
        assert scores.mean() == pytest.approx(expected[1], abs=1e-4)


def test_the_manuals_searches_find_the_true_slope():
    page = (CHECKOUT / "docs/scikit-learn.md").read_text(encoding="utf-8")
    section, names = page.split("## Exposures")[1].split("\n## ")[0], {}
    for block in re.findall(r"```python\n(.*?)```", section, re.S):
        exec(block, names)
    for name in "by_offset", "by_rates":
        assert names[name].best_estimator_.coef_ == pytest.approx([1], abs=0.05)
