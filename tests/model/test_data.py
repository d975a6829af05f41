import numpy as np
import pytest
import scipy.sparse as sp

from sagapp_jax._model import data as module
from sagapp_jax._model.data import Data


@pytest.mark.parametrize(
    ("rows", "used", "kept"),
    [(1, [3, 9], [0, 3, 9]), (50, [3, 9], [0, 3, 9]), (50, range(1, 10), None), (2, [], [0])],
)
def test_kept_columns_hold_all_the_entries(rows, used, kept):
    dense = np.zeros((rows, 10))
    dense[:, used] = np.random.default_rng(0).normal(size=(rows, len(used)))
    data = Data("data", sp.csr_matrix(dense), 10)
    data.leave_out_unused_columns()
    np.testing.assert_equal(data.columns, kept)
    np.testing.assert_array_equal(data.X.toarray(), dense[:, kept or slice(None)])


@pytest.mark.parametrize("layout", [np.array, sp.csr_matrix])
def test_moments_add_up_over_the_pieces(monkeypatch, layout):
    monkeypatch.setattr(module, "_ENTRIES_AT_ONCE", 1)
    rng = np.random.default_rng(0)
    X, counts = rng.normal(size=(40, 30)) * (rng.random((40, 30)) < 0.2), rng.integers(0, 4, 40)
    data, repeated = Data("data", layout(X), 30, weights=counts), np.repeat(X, counts, axis=0)
    assert len(list(data.pieces)) > 3
    np.testing.assert_allclose(data.moments, [repeated.mean(0), repeated.std(0)], atol=1e-12)
