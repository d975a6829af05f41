import numpy as np
import pytest
import scipy.sparse as sp

from sagapp_jax._cli.columns import drop_unused_columns


@pytest.mark.parametrize(
    ("rows", "used", "kept"),
    [(1, [3, 9], [3, 9]), (50, [3, 9], [3, 9]), (50, range(1, 10), range(10)), (2, [], [0])],
)
def test_kept_columns_hold_all_the_entries(rows, used, kept):
    dense = np.zeros((rows, 10))
    dense[:, used] = np.random.default_rng(0).normal(size=(rows, len(used)))
    X, columns = drop_unused_columns(sp.csr_matrix(dense))
    assert columns.tolist() == list(kept)
    np.testing.assert_array_equal(X.toarray(), dense[:, kept])
