"""Tables in `make_problem` and in the estimators."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import base, linear_model

import sagapp_jax as sagapp
from sagapp_jax import sklearn as ours
from sagapp_jax._tables.frames import as_numbers
from tests.conftest import CHECKOUT
from tests.tables.test_encoding import by_pandas, random_frame

FRAME = random_frame(1)
X, DUMMIES = FRAME.drop(columns="y"), pd.DataFrame(by_pandas(FRAME)).astype(float)


def test_make_problem_takes_a_frame_or_a_table(native, x64):
    def objective(*data):
        return float(sagapp.solve(sagapp.make_problem(*data, l2=0.1), tol=1e-12).objective)

    expected = objective(DUMMIES.to_numpy(), (FRAME.y == "yes").to_numpy())
    for data in ((FRAME, "y"), (X, FRAME.y), (sagapp.load_table(FRAME, "y"),), (DUMMIES, FRAME.y)):
        assert objective(*data) == pytest.approx(expected, rel=1e-10)
    polars = pl.from_pandas(FRAME)
    assert objective(polars.drop("y"), polars["y"]) == pytest.approx(expected, rel=1e-10)
    assert sagapp.make_problem(DUMMIES.astype("float32"), FRAME.y).dtype == np.float32
    plain = pd.DataFrame({"a": [True, False], "b": [0.5, 2], "c": [1, 2]})
    for frame in (plain, plain.astype(object), plain.convert_dtypes(), pl.from_pandas(plain)):
        assert as_numbers(frame).tolist() == [[1, 0.5, 1], [0, 2, 2]]
        assert sagapp.make_problem(frame, [0, 1]).shape == (2, 3)
    assert sagapp.make_problem(pl.from_pandas(plain).to_arrow(), [0, 1]).shape == (2, 3)


def test_make_problem_takes_the_weights_and_offsets_of_a_converted_table(native, x64):
    path = CHECKOUT / "tests" / "files" / "version_2.npz"
    problem = sagapp.make_problem(path, loss="squared", l1=1e3)
    expected = np.average((np.log([0.5, 1, 2]) - [2, 0, 1]) ** 2 / 2, weights=[1, 2, 3])
    assert sagapp.solve(problem).objective == pytest.approx(expected)


def test_an_estimator_keeps_the_encoding(native):
    model = ours.LogisticRegression(tol=1e-7).fit(X, FRAME.y)
    peer = linear_model.LogisticRegression(tol=1e-10, max_iter=1000).fit(DUMMIES, FRAME.y)
    assert model.feature_names_in_.tolist() == list(X) and model.n_features_in_ == 4
    assert_allclose(
        pd.Series(model.coef_[0], model.coef_names_)[list(DUMMIES)], peer.coef_[0], 0, 1e-5
    )
    again, reordered = pickle.loads(pickle.dumps(model)), pl.from_pandas(X[X.columns[::-1]])
    assert_allclose(again.predict_proba(reordered), peer.predict_proba(DUMMIES), atol=1e-5)
    with pytest.raises(ValueError, match="no column 'town'"):
        model.predict(X.drop(columns="town"))
    with pytest.raises(TypeError, match="fitted on a table"):
        model.predict(DUMMIES.to_numpy())
    assert model.fit(DUMMIES, FRAME.y).predict(DUMMIES).shape == (300,)


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in ours.__all__ if name[0].isupper()])
def test_every_estimator_takes_a_frame(native, name):
    model, y = getattr(ours, name)(), 1.0 + (FRAME.y == "yes").to_numpy()
    y = np.c_[y, -y] if name.startswith("MultiTask") else y
    model.set_params(**{"alphas": 3} if "alphas" in model.get_params() else {})
    expected = base.clone(model).fit(matrix := sagapp.load_table(X).X, y).predict(matrix)
    if not hasattr(model, "groups"):
        assert_allclose(model.fit(X, y).predict(X), expected)
    assert model.fit(X, y).coef_.shape[-1] == len(model.coef_names_)
