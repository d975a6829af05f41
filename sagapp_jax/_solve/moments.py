"""The mean products of the columns of [X Y], for all the rows and for each fold, from one pass.

Y has a column for each target.
"""

import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._data import sampled
from sagapp_jax._data.dense import Dense, stride
from sagapp_jax._primitives import native
from sagapp_jax._problem.problem import Problem
from sagapp_jax._system import host

_SAMPLE = 128
_LEAST_PIVOT = 2 * np.finfo(np.float64).eps


class Root(NamedTuple):
    """A square [X Y] with the same mean products, which with an intercept are about the means."""

    rows: Dense
    labels: np.ndarray
    sizes: np.ndarray  # Each column's root mean square. NaN if rounding has cost it digits.
    means: np.ndarray  # Of the user's columns. Zero if there is no intercept.


class Moments:
    """They are found when first asked for. The problem is centred, and `parts` cover its rows."""

    def __init__(self, problem: Problem, threads: int, parts: Sequence[np.ndarray] = ()) -> None:
        self._problem, self._threads, self._parts = problem, threads, parts
        self._found: tuple[np.ndarray, np.ndarray] | None = None
        self._finding = threading.Lock()

    def root(self, without: int | None = None) -> Root:
        """Cholesky's, with pivots for collinear columns. LAPACK's would leave threads spinning."""
        (centres, sums), problem = self._sums(), self._problem
        size, d = centres.size, problem.shape[1]
        values, labels = np.zeros(size * stride(d)), np.empty((size, *problem.margin_shape))
        sizes, shifts = np.empty((2, size))
        operands = {"sums": sums, "left_out": np.int32(-1 if without is None else without)}
        operands |= {"d": np.int32(d), "fit_intercept": np.int32(problem.fit_intercept)}
        operands |= {"values": values, "labels": labels, "sizes": sizes, "shifts": shifts}
        host.call("root_of_products", operands | {"least": _LEAST_PIVOT})
        parts: Any = values, (size, d)
        return Root(Dense(*parts), labels, sizes, centres + shifts)

    def mean_losses(self, part: int, columns: Any, w: Any, intercept: Any) -> np.ndarray:
        """Of that part, for each model. NaN where rounding would leave under nine digits."""
        (centres, sums), (count, _, targets) = self._sums(), w.shape
        # BLAS would start its threads, which then spin beside those of the paths.
        level = np.einsum("kjm,j->km", w, centres[columns]) + intercept - centres[-targets:]
        v = np.concatenate([w, np.full((count, 1, 1), -1) * np.eye(targets), level[:, None]], 1)
        used = np.concatenate([columns, np.arange(-targets - 1, 0)])
        v, own = v.swapaxes(1, 2).copy(), sums[part][used[:, None], used]
        squares = np.einsum("kmj,kmj->k", np.einsum("kmi,ij->kmj", v, own), v)
        sizes = np.einsum("kmj,j->km", np.abs(v), np.sqrt(own.diagonal()))
        exact = squares > 1e-6 * (sizes**2).sum(axis=1)
        return np.where(exact, squares, np.nan) / (2 * own[-1, -1] or np.nan)

    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        with self._finding:
            self._found = self._found or _sums(self._problem, self._parts, self._threads)
        return self._found


def _sums(problem: Problem, parts: Sequence[np.ndarray], threads: int) -> tuple[Any, Any]:
    """Centres for the user's [X Y], and each part's weighted products of [X Y 1] less them."""
    (n, d), y, weights = problem.shape, np.asarray(problem.labels), np.asarray(problem.weights)
    if problem.offset is not None:
        y = (y[:, None] if problem.margin_shape else y) - np.asarray(problem.offset)
    parts, size = parts or [np.arange(n, dtype=np.uint32)], d + math.prod(problem.margin_shape)
    centres, sums = np.empty(size), np.empty((len(parts), size + 1, size + 1))
    lists = {"order": np.concatenate(parts), "ends": np.add.accumulate([*map(len, parts)])}
    lists["sample"] = sampled.counting(weights, n, _SAMPLE)
    operands: Any = {name: np.asarray(x, np.uint32) for name, x in lists.items()}
    operands |= {"labels": y, "weights": weights, "means": centres, "sums": sums}
    operands |= _matrix_operands(problem.rows)
    host.call(
        "sum_products",
        operands | {"fit_intercept": np.int32(problem.fit_intercept)},
        threads=threads,
    )
    if problem.centres is not None:  # The kernel reads dense rows with their own centres left in.
        left_in = 0 if operands.get("centres") is None else np.asarray(operands["centres"])
        centres[:d] += np.asarray(problem.centres) - left_in
        centres[d:] += np.asarray(problem.level)
    return centres, sums


def _matrix_operands(rows: Any) -> dict[str, Any]:
    """An array that is held as it is gets no copy here either."""
    if not isinstance(rows, Dense) or rows.flat:
        return native.matrix_operands(rows)
    X, shape = np.asarray(rows.values), np.array(rows.shape, np.int32)
    by_columns = not X.flags.c_contiguous
    operands = {"values": X.T if by_columns else X, "by_columns": np.int32(by_columns)}
    return operands | {"shape": shape, "centres": rows.centres}
