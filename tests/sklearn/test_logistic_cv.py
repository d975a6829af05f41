import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import datasets
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

from sagapp_jax.sklearn import LogisticRegression, LogisticRegressionCV
from tests.sklearn.peers import theirs

CS = [1.0, 0.1, 0.3]  # If all weights were zero, saga would stop before its intercept is fitted.


def sample(classes):
    options = {"n_informative": 3, "n_redundant": 0, "flip_y": 0.3, "random_state": 1}
    X, y = datasets.make_classification(90, 8, n_classes=classes, **options)
    return X, np.array(["a", "b", "c"])[y]


@pytest.mark.parametrize(
    ("classes", "legacy", "refit"), [(2, False, True), (3, True, True), (2, True, False)]
)
@pytest.mark.filterwarnings("ignore:.*deprecated:FutureWarning")
def test_every_attribute_is_scikit_learns(classes, legacy, refit):
    X, y = sample(classes)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    settings = {"Cs": CS, "l1_ratios": np.array([0.1, 0.6]), "cv": 4, "scoring": "neg_log_loss"}
    model = LogisticRegressionCV(**settings, refit=refit, use_legacy_attributes=legacy, tol=1e-8)
    model.fit(X, y, weights)
    peer = theirs(model, X, y, weights, solver="saga", tol=1e-9)
    assert model.n_iter_.shape == peer.n_iter_.shape
    for name in "C_ Cs_ l1_ratio_ l1_ratios_ coef_ intercept_ scores_ coefs_paths_".split():  # noqa: SIM905
        ours, expected = getattr(model, name), getattr(peer, name)
        if isinstance(expected, dict):
            assert list(ours) == list(expected)
            ours, expected = list(ours.values()), list(expected.values())
        assert np.shape(ours) == np.shape(expected), name
        assert_allclose(ours, expected, atol=1e-5, err_msg=name)
    assert model.score(X, y) == pytest.approx(peer.score(X, y), abs=1e-5)


def test_alphas_may_reach_no_penalty_and_groups_are_routed():
    X, y = sample(2)
    groups, cv, alphas = np.arange(len(y)) % 7, GroupKFold(3), [0, 30, 3]
    model = LogisticRegressionCV(
        alphas=alphas, cv=cv, scoring="neg_log_loss", use_legacy_attributes=False
    )
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(X, y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        model.fit(X, y, groups=groups)
    options = {"groups": groups, "cv": cv, "scoring": "neg_log_loss"}
    expected = [cross_val_score(LogisticRegression(alpha=a), X, y, **options) for a in alphas]
    assert_allclose(model.scores_[:, 0].T, expected, atol=1e-3)
    assert (
        model.alpha_ == alphas[np.argmax(np.sum(expected, axis=1))] == pytest.approx(1 / model.C_)
    )


@pytest.mark.parametrize(("classes", "scoring"), [(2, "f1"), (3, "neg_log_loss")])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
def test_folds_may_lack_a_class(classes, scoring):
    X, y = sample(classes)
    order = np.argsort(y)
    model = LogisticRegressionCV(Cs=CS, cv=KFold(2), scoring=scoring, use_legacy_attributes=False)
    model.fit(X[order], y[order])
    assert np.isfinite(model.scores_).all() and np.isfinite(model.coefs_paths_).all()
    assert_allclose(model.coef_, LogisticRegression(C=model.C_).fit(X, y).coef_, atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"Cs": 3, "alphas": 3}, "not both"),
        ({"Cs": [1, 0]}, "above zero"),
        ({"alphas": [-1]}, "above zero"),
        ({"Cs": []}, "a count or a list"),
        ({"l1_ratios": [2]}, "between 0 and 1"),
        ({"cv": []}, "no folds"),
    ],
)
def test_bad_grids_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        LogisticRegressionCV(**settings).fit(*sample(2))


@pytest.mark.parametrize("refit", [False, True])
def test_the_one_error_rule_takes_the_least_C_that_scores_nearly_best(refit):
    X, y = sample(2)
    settings = {"Cs": np.geomspace(3, 0.003, 10), "cv": 4, "scoring": "neg_log_loss"}
    model = LogisticRegressionCV(
        **settings, rule="one_se", refit=refit, use_legacy_attributes=False
    ).fit(X, y)
    scores = model.scores_[:, 0]
    means = scores.mean(axis=0)
    floor = means.max() - scores[:, means.argmax()].std(ddof=1) / 2
    assert_allclose(model.C_, model.Cs_[means >= floor].min())
    assert model.Cs_[means.argmax()] > model.C_
    if refit:
        assert_allclose(model.coef_, theirs(LogisticRegression(C=model.C_), X, y).coef_, atol=1e-3)


def test_a_search_is_a_logistic_regression_with_no_c_of_its_own():
    search = LogisticRegressionCV()
    assert isinstance(search, LogisticRegression)
    assert not any(hasattr(search, name) for name in ("C", "alpha", "l1_ratio", "warm_start"))
