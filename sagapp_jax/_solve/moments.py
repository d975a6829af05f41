"""The mean products of the columns of [X y], for all the rows and for each fold, from one pass."""

import threading
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from sagapp_jax._data import sampled
from sagapp_jax._data.host import some_rows
from sagapp_jax._primitives import host, native
from sagapp_jax._problem.problem import Problem

_SAMPLE = 128


class Moments:
    """They are found when first asked for. The problem is centred, and `parts` cover its rows."""

    def __init__(self, problem: Problem, threads: int, parts: Sequence[np.ndarray] = ()) -> None:
        self._problem, self._threads, self._parts = problem, threads, parts
        self._found: tuple[np.ndarray, np.ndarray] | None = None
        self._finding = threading.Lock()

    def without(self, part: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The products and the user's means. With an intercept, the first are about the second."""
        centres, sums = self._sums()
        total = sums[np.arange(len(sums)) != part].sum(axis=0)
        shifts = total[-1, :-1] / total[-1, -1] * self._problem.fit_intercept
        gram = total[:-1, :-1] / total[-1, -1] - np.outer(shifts, shifts)
        # Centres that were far off have cost digits.
        return np.where(shifts**2 > 3 * np.diag(gram), np.nan, gram), centres + shifts

    def mean_losses(self, part: int, columns: Any, w: Any, intercept: Any) -> np.ndarray:
        """Of that part, for each row of `w`. NaN where rounding would leave under nine digits."""
        centres, sums = self._sums()
        # BLAS would start its threads, which then spin beside those of the paths.
        level = np.einsum("kj,j->k", w, centres[columns]) + intercept - centres[-1]
        used, v = np.append(columns, [-2, -1]), np.column_stack([w, -np.ones(len(w)), level])
        own = sums[part][np.ix_(used, used)]
        squares = np.sum(np.einsum("ki,ij->kj", v, own) * v, axis=1)
        sizes = np.einsum("kj,j->k", np.abs(v), np.sqrt(np.diag(own)))
        return np.where(squares > 1e-6 * sizes**2, squares, np.nan) / (2 * own[-1, -1] or np.nan)

    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        with self._finding, np.errstate(all="ignore"):
            self._found = self._found or _sums(self._problem, self._parts, self._threads)
        return self._found


def _sums(problem: Problem, parts: Sequence[np.ndarray], threads: int) -> tuple[Any, Any]:
    """Centres for the user's [X y], and each part's weighted products of [X y 1] less them."""
    rows, (n, d) = jax.tree.map(np.asarray, problem.rows), problem.shape
    y, weights = np.asarray(problem.labels), np.asarray(problem.weights)
    y = y if problem.offset is None else y - np.asarray(problem.offset)
    known: Any = np.zeros(d) if problem.centres is None else np.asarray(problem.centres)
    if problem.is_dense:  # Its values are the user's.
        rows, known = rows.replace(centres=None), np.zeros(d)
    taken = sampled.counting(weights, n, _SAMPLE)
    sample, own = some_rows(rows, taken), np.broadcast_to(weights, n)[taken]
    sample = np.column_stack([sample if problem.is_dense else sample.toarray(), y[taken]])
    full = np.append(
        (4 * np.count_nonzero(sample[:, :d], axis=0) >= taken.size) | problem.is_dense, [True, True]
    )
    first = sample[np.argmax(own)]  # Measuring from a row makes the mean of a constant exact.
    centres = (first + np.average(sample - first, axis=0, weights=own)) * (
        full[:-1] & problem.fit_intercept
    )
    slots, parts = np.argsort(~full, kind="stable"), parts or [np.arange(n, dtype=np.uint32)]
    lists = {"slots": slots, "order": np.concatenate(parts), "ends": np.cumsum([*map(len, parts)])}
    operands: Any = {name: np.asarray(x, np.uint32) for name, x in lists.items()}
    operands |= {"labels": y, "weights": weights, "blanks": np.append(-centres, 1)[full]}
    operands["sums"] = lower = np.zeros((len(parts), d + 2, d + 2))
    host.call("sum_products", native.matrix_operands(rows) | operands, threads=threads)
    sums, places = lower + np.tril(lower, -1).swapaxes(1, 2), np.argsort(slots)
    level = 0 if problem.level is None else problem.level
    return centres + np.append(known, level), sums if full.all() else sums[
        :, places[:, None], places
    ]
