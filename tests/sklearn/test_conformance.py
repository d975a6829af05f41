import inspect
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import sagapp_jax as sagapp
import sagapp_jax.sklearn as ours
from sagapp_jax.sklearn import ElasticNet, Lasso, LogisticRegression, LogisticRegressionCV
from tests.sklearn.peers import original, theirs

KINDS = [ElasticNet, Lasso, LogisticRegression, LogisticRegressionCV]
CLASSES = [name for name in ours.__all__ if name[0].isupper()]
X, y = datasets.make_classification(90, 6, n_informative=3, flip_y=0.2, random_state=0)
SETTINGS = {
    "ElasticNetCV": {"alphas": 3, "cv": 2},
    "LassoCV": {"alphas": 3, "cv": 2},
    "LogisticRegressionCV": {"Cs": [0.1, 1], "cv": 2},
    "TweedieRegressor": {"power": 1.5},
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if getattr(ours, name) in KINDS else pytest.mark.long)
        for name in CLASSES
    ],
)
# Some checks have classes of one row.
@pytest.mark.filterwarnings("ignore:The least populated class")
def test_check_estimator(name):
    results = check_estimator(getattr(ours, name)(**SETTINGS.get(name, {})), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 50


@pytest.mark.parametrize("name", sorted(set(CLASSES) - {"GroupLasso"}))
def test_it_takes_the_arguments_and_has_the_attributes_of_the_installed_release(name):
    kind, parent = getattr(ours, name), original(name)
    assert issubclass(kind, parent)
    target = np.column_stack([y, -y]) if name == "MultiTaskLasso" else y + 1
    model = kind(**parent().get_params()).fit(X, target)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        peer = parent().fit(X, target)
    for field, value in vars(peer).items():
        if field[-1] == "_" != field[0] and value is not None:
            assert np.shape(getattr(model, field)) == np.shape(value), field

    def by_position(kind):
        taken = inspect.signature(kind).parameters.values()
        return [one.name for one in taken if one.kind == one.POSITIONAL_OR_KEYWORD]

    if "Logistic" in name:  # The releases differ.
        assert by_position(kind) == ([] if "CV" in name else ["penalty"])
    else:
        assert by_position(kind) == by_position(parent)


def test_a_search_over_a_pipeline_on_a_frame_with_string_labels_compiles_nothing(compilations):
    frame = pd.DataFrame(X, columns=list("abcdef"))
    labels = pd.Series(np.where(y, "yes", "no"))
    LogisticRegression().fit(X[:20, :2], y[:20])
    compilations.clear()
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), LogisticRegression())
    grid = {"logisticregression__C": [1e-4, 1], "logisticregression__l1_ratio": [0.5, 1]}
    search = GridSearchCV(pipeline, grid, cv=4, error_score="raise").fit(frame, labels)
    assert not compilations
    assert search.best_params_["logisticregression__C"] == 1
    assert search.best_estimator_[-1].feature_names_in_.tolist() == list("abcdef")
    scaled = StandardScaler().fit_transform(X)
    peer = theirs(search.best_estimator_[-1], scaled, labels, solver="saga", tol=1e-6)
    np.testing.assert_array_equal(search.predict(frame), peer.predict(scaled))


@pytest.mark.parametrize("kind", KINDS)
def test_too_few_epochs_warn_once_at_the_callers_line(kind):
    model = kind(max_iter=1, **({"alpha": 1e-3} if issubclass(kind, ElasticNet) else {}))
    wide = np.random.default_rng(0).normal(size=(len(y), 150))  # One Newton step would solve X.
    with pytest.warns(ConvergenceWarning, match="max_iter was reached after 1 epochs") as caught:
        model.fit(wide, y)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.max(model.n_iter_) == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_dtype_is_kept_and_the_x64_mode_is_left_alone(dtype):
    before = jax.config.jax_enable_x64
    model = LogisticRegression(tol=1e-7).fit(X.astype(dtype), y)
    assert model.coef_.dtype == model.intercept_.dtype == dtype
    assert model.dual_gap_ < 1e-13 and jax.config.jax_enable_x64 == before


def test_the_zeros_are_exact_for_selection_and_sparsify():
    model = LogisticRegression(C=0.1, l1_ratio=1).fit(X, y)
    kept, margins = model.coef_[0] != 0, model.decision_function(X)
    assert 0 < kept.sum() < 6
    np.testing.assert_array_equal(SelectFromModel(model, prefit=True).get_support(), kept)
    assert model.sparsify().coef_.nnz == kept.sum()
    np.testing.assert_allclose(model.decision_function(X), margins)
    np.testing.assert_array_equal(model.set_params(warm_start=True).fit(X, y).coef_[0] != 0, kept)


def test_without_scikit_learn_the_import_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "sagapp_jax.sklearn")
    monkeypatch.delattr(sagapp, "sklearn")
    with pytest.raises(ImportError, match=r"sagapp-jax\[sklearn\]"):
        _ = sagapp.sklearn


def test_the_examples_in_the_manual_run():
    page = (Path(__file__).resolve().parents[2] / "docs" / "scikit-learn.md").read_text("utf-8")
    names = {}
    for block in page.split("```python")[1:]:
        exec(block.split("```")[0], names)
    pyplot.close(names["curve"].figure)
    np.testing.assert_allclose(names["rates"], [1, 1, 4, 4], rtol=1e-2)
    assert names["effects"]["age"] != 0 == names["effects"]["s2"] and "sex=2" in names["effects"]
    assert 0 < np.count_nonzero(names["lasso"].coef_) < 8
    assert names["gap"] < 1e-8 and names["search"].best_score_ > 0.9
