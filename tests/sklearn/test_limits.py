import contextlib
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import sagapp_jax.sklearn as ours
from sagapp_jax._system import ram
from sagapp_jax.sklearn import Lasso, LassoCV, LogisticRegression, LogisticRegressionCV

y = np.arange(10) % 2


@pytest.fixture(autouse=True)
def _one_gibibyte(monkeypatch):
    monkeypatch.setattr(ram, "_capacity", lambda: 2**30)


@contextlib.contextmanager
def refused_before_allocating(message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "fit",
    [
        *(getattr(ours, name)().fit for name in ours.__all__ if name[0].isupper()),
        ours.lasso_path,
        LogisticRegression(solver="liblinear").fit,
    ],
    ids=lambda fit: repr(fit.__self__) if hasattr(fit, "__self__") else fit.__name__,
)
@pytest.mark.parametrize(("width", "message"), [(2 * 10**9, "stray huge"), (10**10, "the limits")])
@pytest.mark.parametrize("layout", [sp.csr_array, sp.coo_matrix])
def test_billions_of_columns(fit, width, message, layout):
    with refused_before_allocating(message):
        fit(layout((len(y), width)), y)


@pytest.mark.parametrize("kind", [LogisticRegression, LogisticRegressionCV, ours.RidgeClassifier])
@pytest.mark.parametrize("label", [int, str])
@pytest.mark.filterwarnings("ignore:The number of unique classes")
def test_an_identifier_as_the_label(kind, label):
    with refused_before_allocating("20,000 classes in 20,000 rows"):
        kind().fit(sp.eye_array(20_000), np.arange(20_000).astype(label))


def test_a_grid_that_is_too_long_or_too_wide():
    with refused_before_allocating("at most 100,000 penalties"):
        LogisticRegressionCV(Cs=10**8).fit(np.eye(10), y)
    with refused_before_allocating("at most 100,000 penalties"):
        Lasso.path(np.eye(10), y, alphas=10**8)
    with refused_before_allocating("Ask for fewer"):
        LogisticRegressionCV().fit(sp.csr_array((len(y), 10**7)), y)
    with refused_before_allocating("at most 100,000 penalties"):
        LassoCV(alphas=10**8).fit(np.eye(10), y)
