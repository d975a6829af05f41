"""Least squares on a tall table, as the same objective on d + 1 rows.

Any R with RᵀR = [X y]ᵀ·S·[X y] gives the same loss, so a path need read the table only once.
Forming that product errs by about eps·(σ_y + Σ σⱼ·|wⱼ|)² in the loss at w, where σ is a column's
size. The penalty bounds that at the optimum too, and the gap is widened by it.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from sagapp_jax._data import ingest
from sagapp_jax._data.dense import Dense
from sagapp_jax._problem.losses.squared import Squared
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve.solution import Solution

_FEWEST_PENALTIES, _ROWS_FOR_A_COLUMN, _MOST_COLUMNS = 4, 8, 2048
_FEWEST_ENTRIES = _BLOCK = 2**16
_ROUNDING = 8 * np.finfo(np.float64).eps


class Summary(NamedTuple):
    """A problem with no intercept, which stands for another at the first penalties of a path."""

    problem: Problem
    means: np.ndarray  # Of the user's columns, and then of y. Zero if there is no intercept.
    doubts: np.ndarray  # What rounding can add to the gap, at each of those penalties.

    def restored(self, ends: Solution, tol: float) -> Solution:
        """Takes solutions with a leading axis, and keeps those before the first that fits so
        closely that rounding takes over half of `tol`."""
        intercepts = self.means[-1] - np.einsum("kj,j->k", ends.w, self.means[:-1])
        ends = ends.replace(intercept=intercepts, gap=ends.gap + self.doubts)
        count = _leading(self.doubts <= tol * ends.objective / 2)
        return jax.tree.map(lambda leaf: leaf[:count], ends)


def _leading(flags: np.ndarray) -> int:
    return int(np.argmin(np.append(flags, False)))


def summarised(
    problem: Problem, l1: np.ndarray, l2: np.ndarray, tol: float, group_l1: Any = 0.0
) -> Summary | None:
    """None unless it pays, and rounding may take under half of `tol`. Nothing may be traced."""
    rows, (n, d), penalty = problem.rows, problem.shape, problem.penalty
    suits = isinstance(rows, Dense) and isinstance(problem.loss, Squared) and penalty.conic
    pays = l1.size >= _FEWEST_PENALTIES and n >= _ROWS_FOR_A_COLUMN * d and n * d >= _FEWEST_ENTRIES
    if not (suits and pays and d <= _MOST_COLUMNS and problem.dtype == np.float64):
        return None
    gram, means = _gram(problem)
    if not (np.isfinite(gram).all() and gram[-1, -1] > 0):
        return None
    sizes = np.sqrt(np.diag(gram))
    means[-1] += 0 if problem.level is None else float(problem.level)
    factors, scales = (1 if x is None else np.asarray(x) for x in (penalty.factors, penalty.scales))
    at_zero = gram[-1, -1] / 2
    with np.errstate(all="ignore"):  # The penalty is at most F(0) at both points.
        own = sizes[:-1] / scales
        by_l1, by_groups = np.max(own / factors) * at_zero / l1, np.max(own) * at_zero / group_l1
        by_l2 = np.sqrt(np.sum(own**2 / factors) * 2 * at_zero / l2)
        moves = np.fmin(np.fmin(by_l1, by_groups), by_l2)
        doubts = _ROUNDING * (sizes[-1] + moves) ** 2
        # The intercept is rounded as well.
        offset = abs(means[-1]) + moves * np.nanmax(
            np.abs(means[:-1]) / sizes[:-1] * (sizes[:-1] > 0), initial=0
        )
        doubts += (_ROUNDING * offset) ** 2
    if not (count := _leading(doubts <= tol * at_zero / 2)):
        return None
    root = _root(gram, sizes) * np.sqrt(d + 1)
    short: Any = ingest.dense_from_array(root[:, :-1], problem.dtype)
    if short is None:
        return None
    parts: Any = short, root[:, -1].copy(), np.ones(1), problem.penalty, problem.loss, False
    return Summary(Problem(*parts), means, doubts[:count])


def _gram(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The mean products of the columns of [X y], less their means if there is an intercept."""
    rows: Any = problem.rows
    X, y = (
        rows.replace(values=np.asarray(rows.values), centres=None).matrix(),
        np.asarray(problem.labels),
    )
    y, (n, d) = y if problem.offset is None else y - np.asarray(problem.offset), X.shape
    weights, means = np.broadcast_to(problem.weights, n), np.zeros(d + 1)
    step = max(_BLOCK // d, 512)
    if problem.fit_intercept:
        # Measuring from a row makes the mean of a constant column exact.
        first, taken = np.append(X[at := np.argmax(weights)], y[at]), np.flatnonzero(weights)
        taken = taken[:: -(-taken.size // 256)]
        sample = np.column_stack([X[taken], y[taken]]) - first
        means = first + np.average(sample, axis=0, weights=weights[taken])
    total, block = np.zeros((d + 2, d + 2)), np.empty((step, d + 2))
    for begin in range(0, n, step):
        own, part = slice(begin, begin + step), block[: n - begin]
        np.subtract(X[own], means[:-1], out=part[:, :d])
        part[:, d], part[:, -1] = y[own] - means[-1], problem.fit_intercept
        if problem.weights.size > 1:
            part *= np.sqrt(weights[own, None])
        total += part.T @ part
    shifts = total[-1, :-1] / n
    gram = total[:-1, :-1] / n - np.outer(shifts, shifts)
    # A sample that was far off has cost digits.
    return np.where(shifts**2 > 3 * np.diag(gram), np.nan, gram), means + shifts


def _root(gram: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Cholesky's, with pivots, since columns may be collinear."""
    from scipy.linalg.lapack import dpstrf

    divisors = np.where(sizes > 0, sizes, 1)
    upper, order, rank, _ = dpstrf(gram / np.outer(divisors, divisors), tol=_ROUNDING / 4)
    root = np.zeros_like(gram)
    root[:rank, order - 1] = np.triu(upper)[:rank]
    return root * sizes
