"""Keeps memory in proportion to the data, however large its indices are."""

import numpy as np
import scipy.sparse as sp


def drop_unused_columns(X: sp.csr_matrix) -> tuple[sp.csr_matrix, np.ndarray]:
    """Returns X without its empty columns if they are the majority, and the columns it kept.

    An empty column has weight 0 at the optimum and adds nothing to a score, so no answer changes.
    The indices of `X` are overwritten, which spares a copy of them.
    """
    rows, width = X.shape
    if not X.nnz:
        return sp.csr_matrix((rows, 1)), np.zeros(1, np.int64)
    if width > X.nnz:  # Even a byte for each column could be too much.
        kept, X.indices[:] = np.unique(X.indices, return_inverse=True)
    else:
        used = np.zeros(width, bool)
        used[X.indices] = True
        if 2 * np.count_nonzero(used) >= width:
            return X, np.arange(width)
        kept, places = np.flatnonzero(used), np.cumsum(used, dtype=np.int32) - 1
        for part in np.array_split(X.indices, 64):
            part[:] = places[part]
    return sp.csr_matrix((X.data, X.indices, X.indptr), shape=(rows, kept.size)), kept
