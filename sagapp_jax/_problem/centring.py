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
from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import MAX_ENTRIES, Rows
from sagapp_jax._problem.problem import Problem

_SAMPLES = 12, 128  # Most data is cleared by the first.
_WORTH_CENTRING = 64  # Σ mean² / variance.


def with_centres(problem: Problem) -> Problem:
    """Adds centred rows to ones that are at hand and in memory, if they need it."""
    rows: Any = problem.rows
    if not problem.fit_intercept or type(rows) not in (Rows, Dense) or _checks.is_traced(rows):
        return problem
    n, d = rows.shape
    if isinstance(rows, Rows):
        # One-hot rows, which store one value each, are read far more cheaply than centred ones.
        entries = int(rows.offsets[-1])
        if int(rows.value_offsets[-1]) <= n < entries:
            return problem
    weights: Any = np.ones(1) if _checks.is_traced(problem.weights) else problem.weights
    counting = range(n) if weights.all() else np.flatnonzero(weights)
    for size in _SAMPLES:
        taken = np.asarray(counting[:: -(-len(counting) // size)])
        full, sample = _full_columns(rows, taken)
        means, excess = _means(sample, np.broadcast_to(weights, n)[taken])
        if not excess > _WORTH_CENTRING * (1 if size == _SAMPLES[-1] else 0.5):
            return problem
    centres = np.zeros(d, rows.dtype)
    centres[full] = means
    if isinstance(rows, Dense):
        return problem.replace(centres=centres, centred_rows=rows.replace(centres=centres))
    values = rows.values[: rows.value_offsets[-1]]
    largest = max(values.max(), -values.min()) + np.abs(means).max()
    if largest > _checks.largest_value(rows.dtype) or n * full.size + entries > MAX_ENTRIES:
        return problem
    ends = full.size * np.arange(n + 1, dtype=np.int32)
    shift = np.tile(centres[full], n), np.tile(full.astype(np.int32), n), ends
    centred = host.to_scipy(rows) - sp.csr_array(shift, rows.shape)
    return problem.replace(centres=centres, centred_rows=host.to_rows(centred, rows.dtype))


def _full_columns(rows: Rows | Dense, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that are over half full in the rows `taken`, and their values there.

    No other can have a mean above its spread. Centring these at most doubles their entries.
    """
    if isinstance(rows, Dense):
        sample = rows.matrix()[taken]
        full = np.flatnonzero(2 * (sample != 0).sum(axis=0) > taken.size)
        return full, sample if full.size == sample.shape[1] else sample[:, full]
    lengths, columns, values = host.entries(rows, taken)
    found, places, counts = np.unique(columns, return_inverse=True, return_counts=True)
    is_full = 2 * counts > taken.size
    sample, kept = np.zeros((taken.size, is_full.sum()), rows.dtype), is_full[places]
    owners = np.repeat(np.arange(taken.size), lengths)
    sample[owners[kept], np.cumsum(is_full)[places[kept]] - 1] = values[kept]
    return found[is_full].astype(np.int64), sample


def _means(sample: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Also returns Σ mean² / variance, less what sampling adds to it.

    A constant column's mean is exact, so that none of it is left.
    """
    shares, first = weights / weights.sum(dtype=np.float64), sample[np.argmax(weights)]
    moved = (sample - first).astype(np.float64, copy=False)
    offsets = np.einsum("r,rj->j", shares, moved)  # BLAS would start its threads.
    variances = np.maximum(np.einsum("r,rj,rj->j", shares, moved, moved) - offsets**2, 0)
    # Skewed columns add more than normal ones would.
    means, noise = first + offsets, 2 * sample.shape[1] / max(len(sample) - 3, 1)
    with np.errstate(all="ignore"):
        return means, np.nansum(means**2 / variances) - noise
