"""Each column's weighted standard deviation, with no dense copy."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

from sagapp_jax._data import held, host, traced
from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import Rows
from sagapp_jax._data.stored import Stored
from sagapp_jax._files.store import Store
from sagapp_jax._rules import checks
from sagapp_jax._tracing.programs import program

_ENTRIES_AT_ONCE = 2**18


def spreads(
    rows: Rows | Dense | Stored,
    source: Any,
    weights: Any,
    fit_intercept: bool,
    pool: Callable[[Any], Any] = lambda sums: sums,
    wanted: Any = True,
) -> Any:
    """Those that the penalty is to use. `pool` adds up an array over the processes.

    `source` is the file or the matrix that Stored rows came from. A constant column gets one if its
    weight is zero anyway, and otherwise its true spread of zero, which frees it as an intercept.
    If d booleans say which are `wanted`, the others may come back wrong.
    """
    (n, d), unknown = rows.shape, checks.is_traced(rows, weights)
    if isinstance(rows, Dense) and not unknown:
        rows = rows.replace(values=held.viewed(rows.values))
        if isinstance(rows.values, jax.Array):
            return held.fetched(_on_device, rows, weights.astype(rows.dtype), fit_intercept)
    xp: Any = jnp if unknown else np
    weights = xp.broadcast_to(weights, n)

    def moments(centres: Any, weights: Any = weights) -> Any:
        if unknown:
            return pool(sum(_traced(rows, weights, centres)))
        return pool(sum(_at_hand(rows, source, weights, centres, wanted)))

    total, count = pool(xp.stack([weights.sum(dtype=float), xp.count_nonzero(weights)]))
    means, squares = moments(xp.zeros(d, float) if unknown else None)[-2:] / total
    if not unknown:
        variances = np.maximum(squares - means**2, 0)
        # Raw moments lose no digit where the mean is within the spread.
        if not np.any((means**2 > variances) & (np.shape(wanted) != (d,) or wanted)):
            return np.sqrt(np.where(variances > 0, variances, 1)).astype(rows.dtype)
    counts, covered, first, second = moments(means)
    missing = xp.where(counts < count, xp.maximum(total - covered, 0), 0)
    if not unknown and np.any((counts < count) & (missing < total / 2**10)):
        # Such a difference has lost digits, unless the weights' leading parts add up exactly.
        grid = 2 * np.spacing(total)
        leading = np.round(weights / grid) * grid
        left = (
            pool(s.sum(keepdims=True)) - moments(means, s)[1] for s in (leading, weights - leading)
        )
        missing = np.where(counts < count, sum(left), 0)
    variances = (second + missing * means**2) / total - ((first - missing * means) / total) ** 2
    varies = variances > (4 * np.finfo(variances.dtype).eps * means) ** 2
    roots = xp.sqrt(xp.where(varies, variances, 1))
    return xp.where(varies | fit_intercept | (means == 0), roots, 0).astype(rows.dtype)


@functools.partial(program, static_argnames="fit_intercept")
def _on_device(rows: Dense, weights: jax.Array, fit_intercept: bool) -> jax.Array:
    return spreads(rows, None, weights, fit_intercept)


# These yield, for each column's entries x with weights s: their count, Σ s, and Σ s·(x − centre)
# to the first and second power. With no centres, only the last two.


def _at_hand(rows: Any, source: Any, weights: Any, centres: Any, wanted: Any) -> Iterator[Any]:
    (n, d), done = rows.shape, 0
    step = int(max(_ENTRIES_AT_ONCE, d) * n // rows.size) + 1
    if isinstance(rows, Dense):
        X = rows.matrix()
        for first in range(0, n, step):
            s, x = weights[first : first + step].astype(float), X[first : first + step]
            x = x.astype(float, copy=False) if centres is None else x - centres
            sums = np.einsum("i,ij->j", s, x), np.einsum("i,ij,ij->j", s, x, x)
            covered = () if centres is None else (np.count_nonzero(s), s.sum())
            yield np.stack(np.broadcast_arrays(*covered, *sums))
        return
    total = np.zeros((2 if centres is None else 4, d))
    for lengths, columns, values in _entries(rows, source, step):
        s = np.repeat(weights[done : done + lengths.size], lengths).astype(float, copy=False)
        columns, done = columns.astype(np.intp), done + lengths.size
        if np.shape(wanted) == (d,):  # Most entries of a table are in its one-hot columns.
            kept = np.flatnonzero(wanted[columns])
            s, columns, values = s[kept], columns[kept], values[kept]
        x, covered = (
            (values, ()) if centres is None else (values - centres[columns], (np.sign(s), s))
        )
        for sums, terms in zip(total, (*covered, moved := s * x, moved * x), strict=True):
            np.add.at(sums, columns, terms)
    yield total


def _entries(rows: Any, source: Any, step: int) -> Iterator[tuple[Any, Any, Any]]:
    n = rows.shape[0]
    if isinstance(rows, Rows):
        for first in range(0, n, step):
            yield host.entries(rows, np.arange(first, min(first + step, n)))
        return
    if isinstance(source, Store):
        parts: Any = (X for X, _ in source.matrices())
    else:
        X = host.to_csr(source)
        parts = (sp.csr_array(X[first : first + step]) for first in range(0, n, step))
    for part in parts:
        part.sum_duplicates()
        yield np.diff(part.indptr), part.indices, part.data


def _traced(rows: Any, weights: Any, centres: Any) -> Iterator[Any]:
    if isinstance(rows, Stored):
        raise TypeError("standardize needs sample_weight at hand if the data is in blocks")
    if isinstance(rows, Dense):
        x = rows.matrix() - centres[None]
        s, add = jnp.broadcast_to(weights[:, None], x.shape), lambda terms: terms.sum(axis=0)
    else:
        i, columns, x = traced.entries(rows)
        x -= centres.at[columns].get(mode="clip")
        s = weights.at[i].get(mode="fill", fill_value=0)

        def add(terms: Any) -> Any:
            return jax.ops.segment_sum(terms, columns, rows.shape[1])

    yield jnp.stack([add(terms) for terms in (jnp.sign(s), s, s * x, s * x * x)])
