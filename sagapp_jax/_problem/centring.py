"""Centres the columns for the default method. An intercept absorbs the shift exactly.

A column whose mean dwarfs its spread is nearly collinear with the intercept and with its like: the
condition number grows by about Σ mean² / variance. Any centres give the same optimum, so those of a
sample of rows serve.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sagapp_jax import _checks
from sagapp_jax._data import host
from sagapp_jax._data.rows import MAX_ENTRIES, Rows
from sagapp_jax._problem.problem import Problem

_SAMPLE = 128
_WORTH_A_COPY = 64  # Σ mean² / variance.


def with_centres(problem: Problem) -> Problem:
    """Adds a centred copy of rows that are at hand and in memory, if they need one."""
    rows = problem.rows
    if not problem.fit_intercept or type(rows) is not Rows or _checks.is_traced(rows):
        return problem
    # One-hot rows, which store one value each, are read far more cheaply than centred ones.
    n, entries = rows.shape[0], int(rows.offsets[-1])
    if int(rows.value_offsets[-1]) <= n < entries or 2 * entries > MAX_ENTRIES:
        return problem
    weights: Any = np.ones(1) if _checks.is_traced(problem.weights) else problem.weights
    counting = np.flatnonzero(weights) if weights.size > 1 else range(n)
    taken = np.asarray(counting[:: -(-len(counting) // _SAMPLE)])
    sample = host.to_scipy(rows, taken)
    # Only a column that is over half full can have a mean above its spread. Centring it at most
    # doubles its entries.
    found, counts = np.unique(sample.indices, return_counts=True)
    full = found[2 * counts > taken.size]
    if not full.size:
        return problem
    means, excess = _means(sample[:, full].toarray(), np.broadcast_to(weights, n)[taken])
    largest = np.abs(rows.values).max() + np.abs(means).max()
    if not (excess > _WORTH_A_COPY and largest <= _checks.largest_value(rows.dtype)):
        return problem
    centres = np.zeros(rows.shape[1], rows.dtype)
    centres[full] = means
    shift = np.tile(centres[full], n), np.tile(full, n), full.size * np.arange(n + 1)
    centred = host.to_scipy(rows) - sp.csr_array(shift, rows.shape)
    return problem.replace(centres=centres, centred_rows=host.to_rows(centred, rows.dtype))


def _means(sample: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Also returns Σ mean² / variance. A constant column's mean is exact, so that none is left."""
    shares, first = weights / weights.sum(dtype=np.float64), sample[np.argmax(weights)]
    with np.errstate(all="ignore"):
        means = first + shares @ (sample - first)
        return means, np.nansum(means**2 / (shares @ (sample - means) ** 2))
