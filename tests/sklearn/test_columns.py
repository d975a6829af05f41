"""`penalty_factor`, `standardize` and `categorical`, and frames with blanks or rare levels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import base, datasets
from sklearn.model_selection import GridSearchCV, cross_val_score

import sagapp_jax.sklearn as ours
from tests.sklearn.peers import theirs

FRAME, y = (x[:200] for x in datasets.load_diabetes(return_X_y=True, as_frame=True, scaled=False))
X, y = FRAME.to_numpy(), y.to_numpy()
FACTORS = np.resize([1, 0.5, 3], 10)
SETTINGS = {"alphas": 4, "cv": 2, "l1_ratio": 1, "penalty": "l1", "tol": 1e-7}
QUICK = ["Lasso", "LassoCV", "LogisticRegression", "Ridge"]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * (name not in QUICK))
        for name in ours.__all__
        if name[0].isupper()
    ],
)
def test_factors_and_standardizing_equal_a_fit_to_rescaled_columns(name):
    model = getattr(ours, name)()
    model.set_params(**{key: x for key, x in SETTINGS.items() if key in model.get_params()})
    labels = y > 140 if base.is_classifier(model) else y / 30
    labels = np.c_[labels, -labels] if name == "MultiTaskLasso" else labels
    if name == "GroupLasso":
        model.set_params(groups=np.arange(10) // 3, l1_ratio=0.3)
    if not (hasattr(model, "C") or hasattr(model, "alphas")):
        model.set_params(alpha=0.05)
    ridge = name in ("Ridge", "RidgeClassifier", "LinearSVR")
    units = X.std(axis=0) * FACTORS ** (0.5 if ridge else 1)
    expected = base.clone(model).fit(X / units, labels)
    model.set_params(penalty_factor=FACTORS, standardize=True).fit(X, labels)
    assert np.any(model.coef_)
    assert_allclose(model.coef_ * units, expected.coef_, atol=2e-3 * np.abs(expected.coef_).max())


def test_a_factor_of_zero_frees_a_column_that_is_named():
    slope, intercept = np.polyfit(FRAME.bp, y, 1)
    for kind in (ours.Lasso, ours.GroupLasso):
        model = kind(1e4, penalty_factor={"bp": 0}, tol=1e-7).fit(FRAME, y)
        assert_allclose(model.coef_, slope * (FRAME.columns == "bp"), rtol=1e-5)
        assert model.intercept_ == pytest.approx(intercept, rel=1e-4)
    search = ours.LassoCV(alphas=3, cv=2, penalty_factor={3: 0}).fit(sp.csr_array(X), y)
    residuals = y - slope * FRAME.bp - intercept
    assert search.alphas_[0] == pytest.approx(np.abs(residuals @ X).max() / len(y), rel=1e-4)


def test_numbers_may_be_levels():
    frame = FRAME[["bmi", "s4"]].round()
    model = ours.Ridge(categorical=["s4"]).fit(frame, y)
    dummies = pd.get_dummies(frame.astype({"s4": int}), columns=["s4"], prefix_sep="=", dtype=float)
    found = pd.Series(model.coef_, model.coef_names_)
    assert_allclose(found[dummies.columns], theirs(ours.Ridge(), dummies, y).coef_, atol=1e-4)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_one_blank_moves_no_weight_and_spoils_no_search(library):
    blank, mean = FRAME.copy(), FRAME.age.drop(7).mean()
    blank.loc[7, "age"] = np.nan
    model, filled = ours.Lasso(tol=1e-7).fit(library(blank), y), blank.fillna(mean)
    assert list(model.coef_names_) == [*model.feature_names_in_, "age=(blank)"]
    peer = theirs(ours.Lasso(), filled.assign(flag=1.0 * blank.age.isna()), y)
    assert_allclose(model.coef_, peer.coef_, atol=1e-4)

    model.fit(library(blank.drop(7)), np.delete(y, 7))  # Training now has none.
    assert_allclose(model.predict(library(blank)), filled @ model.coef_ + model.intercept_)
    search = GridSearchCV(ours.Lasso(), {"alpha": [1e3, 1]}, cv=3).fit(library(blank), y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all() and search.best_index_ == 1


@pytest.mark.filterwarnings("ignore:.*training did not see")
def test_groups_go_by_the_frames_columns_whichever_levels_a_fold_has():
    town = np.where(np.arange(200) == 5, "lone", np.where(y > 140, "north", "south"))
    frame = FRAME[["bmi", "s5", "age"]].assign(town=town)
    model = ours.GroupLasso(2, groups=["body", "body", "age", "town"], tol=1e-7)
    assert cross_val_score(model, frame, y, cv=3, error_score="raise").min() > 0.5
    matrix = np.c_[frame.iloc[:, :3], town[:, None] == np.array(["lone", "north", "south"])]
    for groups, by_hand in [(model.groups, [0, 0, 1, 2, 2, 2]), (None, [0, 1, 2, 3, 3, 3])]:
        expected = ours.GroupLasso(2, groups=by_hand, tol=1e-7).fit(matrix, y).predict(matrix)
        assert_allclose(
            model.set_params(groups=groups).fit(frame, y).predict(frame), expected, 1e-5
        )


@pytest.mark.parametrize(
    ("settings", "data", "message"),
    [
        ({"penalty_factor": [1, 2]}, FRAME, "a number for each of 10 columns"),
        ({"penalty_factor": -FACTORS}, X, r"penalty_factor\[0\] is -1"),
        ({"penalty_factor": {"weight": 0}}, FRAME, "names 'weight', but X has no such column"),
        ({"categorical": [1]}, FRAME, "names '1', but X has no such column"),
        ({"categorical": ["sex"]}, X, "columns of a frame"),
        ({"standardize": "no"}, X, "True or False"),
    ],
)
def test_a_bad_argument_is_named(settings, data, message):
    with pytest.raises(ValueError, match=message):
        ours.Lasso(**settings).fit(data, y)


@pytest.mark.parametrize("kind", [ours.LogisticRegression, ours.LogisticRegressionCV, ours.LassoCV])
def test_an_argument_of_the_estimator_that_is_given_to_fit_is_sent_there(kind):
    with pytest.raises(TypeError, match=rf"'penalty_factor': give it to {kind.__name__}\(\)"):
        kind().fit(X, y > 140, penalty_factor=FACTORS)
    with pytest.raises((TypeError, ValueError), match="unexpected keyword argument 'weights'"):
        kind().fit(X, y > 140, weights=y)
