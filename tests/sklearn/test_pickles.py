"""The `format_*.pickle` files stand for what users have stored, so they are never written again.

Each holds (model, X, y, its outputs on X) by estimator, from scikit-learn 1.9.1 and NumPy 2.4.
They name only our classes and NumPy's arrays, so they do not depend on scikit-learn's layout.
"""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn import datasets
from sklearn.base import clone

import sagapp_jax.sklearn as ours

FIRST = ["ElasticNet", "Lasso", "LogisticRegression", "LogisticRegressionCV"]
CLASSES = [name for name in ours.__all__ if name[0].isupper()]
STORED = [(1, x) for x in FIRST] + [(2, x) for x in CLASSES] + [(3, x) for x in FIRST]
X, y = datasets.make_classification(60, 4, flip_y=0.2, random_state=0)


class OnlyPublicNames(pickle.Unpickler):
    def find_class(self, module, name):
        assert module == "sagapp_jax.sklearn" or module.split(".")[0] == "numpy", module
        return super().find_class(module, name)


def target(name):
    return np.column_stack([9 * y, X[:, 0]]) if name == "MultiTaskLasso" else y + 1


def fitted(name):
    model = getattr(ours, name)()
    settings = {"alpha": 0.05, "alphas": 4, "rule": "one_se", "groups": [0, 1, 0, 2], "power": 1.5}
    model.set_params(**{key: settings[key] for key in model.get_params() if key in settings})
    return model.fit(X, target(name))


def outputs(model, X):
    return getattr(model, "predict_proba", model.predict)(X)


@pytest.mark.parametrize("name", CLASSES)
def test_a_pickle_needs_only_the_public_class_and_numpy(name):
    model = fitted(name)
    copy = OnlyPublicNames(io.BytesIO(pickle.dumps(model))).load()
    assert vars(copy).keys() == vars(model).keys()
    np.testing.assert_array_equal(outputs(copy, X), outputs(model, X))


@pytest.mark.parametrize(("version", "name"), STORED)
def test_stored_models_open_predict_and_fit_again(version, name):
    stored = (Path(__file__).parent / f"format_{version}.pickle").read_bytes()
    model, rows, labels, expected = OnlyPublicNames(io.BytesIO(stored)).load()[name]
    assert type(model) is getattr(ours, name)
    np.testing.assert_allclose(outputs(model, rows), expected, rtol=1e-12)
    again = clone(model).fit(rows, labels)
    np.testing.assert_allclose(outputs(again, rows), expected, atol=1e-3)
    assert vars(again).keys() == vars(model).keys(), "__setstate__ must fill in what is new"


def test_a_pickle_from_a_later_format_is_refused_by_name():
    state = ours.Lasso().__getstate__() | {"_sagapp_format": 4}
    with pytest.raises(ValueError, match=r"format 4.*upgrade sagapp-jax"):
        ours.Lasso().__setstate__(state)
