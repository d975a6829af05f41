"""Least squares on a tall table, as the same objective on d + 1 rows, or d + K for K targets.

Any R with RᵀR = [X y]ᵀ·S·[X y] gives the same loss, so a path need read the table only once.
Forming that product errs by about eps·(σ_y + Σ σⱼ·|wⱼ|)² in the loss at w, where σ is a column's
size. The penalty bounds that at the optimum too, and the gap is widened by it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives import native
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import limits
from sagapp_jax._solve.fits import Fits, Job, count_leading, part
from sagapp_jax._solve.moments import Moments, Root

_FEWEST_PENALTIES = 4
_NARROW = 320  # With more columns, a single fit may need too few of them to repay all products.
_PRODUCTS_FOR_AN_ENTRY = 8  # Of factorising, that cost what a sparse entry does at each penalty.
_ROUNDING = 32 * np.finfo(np.float64).eps


class Summary(NamedTuple):
    """A job with no intercept, which stands for another at the first penalties of its path."""

    job: Job
    means: np.ndarray  # Of the user's columns, and then of y. Zero if there is no intercept.
    doubts: np.ndarray  # What rounding can add to the gap, at each of those penalties.


def by_summary(
    job: Job, tol: float, threads: int, solver: Callable[[Job, float], Fits | None]
) -> Fits | None:
    """Has the `solver` fit the summary, if there is one, to half of `tol`. The fits end before the
    first that is so close that rounding takes the other half."""
    summary = summarised(job, tol, threads)
    if not (summary and (fits := solver(summary.job, tol / 2))):
        return None
    doubts, means, d = summary.doubts[: len(fits.w), None], summary.means, job.problem.shape[1]
    intercepts = means[d:] - np.einsum("kjm,j->km", fits.w, means[fits.columns])
    fits = fits.replace(intercept=intercepts, gap=fits.gap + doubts)
    if job.moments and job.part is not None and job.held.size:
        losses = job.moments.mean_losses(job.part, fits.columns, fits.w, intercepts)
        fits = fits.replace(held_loss=losses[:, None])
    return fits.leading(doubts <= tol / 2 * fits.objective)


def summarised(job: Job, tol: float, threads: int) -> Summary | None:
    """None unless it pays, and rounding may take under half of `tol`."""
    if not (suits(problem := job.problem) and _pays(job)):
        return None
    root = (job.moments or Moments(problem, threads)).root(without=job.part)
    at_zero, doubts = _doubts(job, root)
    if not (at_zero > 0 and (count := count_leading(doubts <= tol * at_zero / 2))):
        return None
    labels, offset = root.labels, None
    if problem.margin_shape:  # See `Targets`.
        labels, offset = np.zeros(len(labels)), -labels
    parts: Any = root.rows, labels, np.ones(1), problem.penalty, problem.loss, False, None
    short = Problem(*parts).replace(offset=offset)
    first = Job(short, part(job.strengths, slice(count)), (job.start[0], None), job.resumed)
    return Summary(first, root.means, doubts[:count])


def suits(problem: Problem) -> bool:
    """Whether it is least squares on a tall table in memory."""
    tall = limits.suits_gram(problem.loss.name, *problem.shape, *problem.margin_shape)
    tall &= type(problem.rows) in (Rows, Dense)
    return tall and problem.penalty.conic and problem.dtype == np.float64 and native.available()


def _pays(job: Job) -> bool:
    problem, count, d = job.problem, job.strengths["l1"].size, job.problem.shape[1]
    passes = count * math.prod(problem.margin_shape)
    if not problem.is_dense and d**3 > _PRODUCTS_FOR_AN_ENTRY * problem.rows.size * passes:
        return False
    penalised = any(x.any() for x in job.strengths.values())
    return count >= _FEWEST_PENALTIES or (penalised and d <= _NARROW)


def _doubts(job: Job, root: Root) -> tuple[float, np.ndarray]:
    """F(0), and what rounding can add to the gap at each penalty."""
    penalty, d, strengths = job.problem.penalty, job.problem.shape[1], job.strengths
    factors, scales = (1 if x is None else np.ravel(x) for x in (penalty.factors, penalty.scales))
    sizes, size_of_y, means = root.sizes[:d], math.hypot(*root.sizes[d:]), root.means
    at_zero = size_of_y**2 / 2
    with np.errstate(all="ignore"):  # The penalty is at most F(0) at both points.
        own = sizes / scales
        by_l1 = (own / factors).max() * at_zero / strengths["l1"]
        by_groups = own.max() * at_zero / strengths.get("group_l1", 0.0)
        by_l2 = np.sqrt((own**2 / factors).sum() * 2 * at_zero / strengths["l2"])
        moves = np.fmin(np.fmin(by_l1, by_groups), by_l2)
        # The intercept is rounded as well.
        farthest = (np.abs(means[:d]) / sizes).max(where=sizes > 0, initial=0)
        offset = math.hypot(*means[d:]) + moves * farthest
        return at_zero, _ROUNDING * (size_of_y + moves) ** 2 + (_ROUNDING * offset) ** 2
