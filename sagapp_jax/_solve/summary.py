"""Least squares on a tall table, as the same objective on d + 1 rows.

Any R with RᵀR = [X y]ᵀ·S·[X y] gives the same loss, so a path need read the table only once.
Forming that product errs by about eps·(σ_y + Σ σⱼ·|wⱼ|)² in the loss at w, where σ is a column's
size. The penalty bounds that at the optimum too, and the gap is widened by it.
"""

from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._data import ingest
from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives import host, native
from sagapp_jax._problem.losses.squared import Squared
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve.fits import Fits, Job, count_leading, part
from sagapp_jax._solve.moments import Moments

_FEWEST_PENALTIES, _ROWS_FOR_A_COLUMN, _MOST_COLUMNS, _FEWEST_ENTRIES = 4, 8, 2048, 2**13
_NARROW, _LARGE = 32, 2**17  # Columns and entries of a dense table, for a single fit to gain.
_PRODUCTS_FOR_AN_ENTRY = 8  # Of factorising, that cost what a sparse entry does at each penalty.
_ROUNDING = 32 * np.finfo(np.float64).eps


class Summary(NamedTuple):
    """A job with no intercept, which stands for another at the first penalties of its path."""

    job: Job
    means: np.ndarray  # Of the user's columns, and then of y. Zero if there is no intercept.
    doubts: np.ndarray  # What rounding can add to the gap, at each of those penalties.

    def restored(self, fits: Fits, whole: Job, tol: float) -> Fits:
        """Keeps those before the first that fits so closely that rounding takes half of `tol`."""
        doubts = self.doubts[: len(fits.w), None]
        intercepts = self.means[-1] - np.einsum("kjm,j->km", fits.w, self.means[fits.columns])
        fits = fits.replace(intercept=intercepts, gap=fits.gap + doubts)
        if whole.moments and whole.part is not None:
            model = fits.columns, fits.w[:, :, 0], intercepts[:, 0]
            fits = fits.replace(held_loss=whole.moments.mean_losses(whole.part, *model)[:, None])
        return fits.at(slice(count_leading(doubts <= tol * fits.objective / 2)))


def summarised(job: Job, tol: float, threads: int) -> Summary | None:
    """None unless it pays, and rounding may take under half of `tol`."""
    problem, (l1, l2) = job.problem, (job.strengths[name] for name in ("l1", "l2"))
    rows, (n, d), penalty = problem.rows, problem.shape, problem.penalty
    suits = type(rows) in (Rows, Dense) and isinstance(problem.loss, Squared) and penalty.conic
    alone = problem.is_dense and d <= _NARROW and n * d >= _LARGE
    pays = l1.size >= _FEWEST_PENALTIES or (alone and any(map(np.any, job.strengths.values())))
    pays = pays and n >= _ROWS_FOR_A_COLUMN * d and n * d >= _FEWEST_ENTRIES
    if not (
        suits and pays and d <= _MOST_COLUMNS and problem.dtype == np.float64 and native.available()
    ):
        return None
    if not problem.is_dense and d**3 > _PRODUCTS_FOR_AN_ENTRY * rows.size * l1.size:
        return None
    gram, means = (job.moments or Moments(problem, threads)).without(job.part)
    if not (np.isfinite(gram).all() and gram[-1, -1] > 0):
        return None
    sizes = np.sqrt(np.diag(gram))
    group_l1 = job.strengths.get("group_l1", 0.0)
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
    if not (count := count_leading(doubts <= tol * at_zero / 2)):
        return None
    root = _root(gram, sizes) * np.sqrt(d + 1)
    short: Any = ingest.dense_from_array(root[:, :-1], problem.dtype)
    if short is None:
        return None
    parts: Any = short, root[:, -1].copy(), np.ones(1), problem.penalty, problem.loss, False
    first = Job(
        Problem(*parts), part(job.strengths, slice(count)), (job.start[0], None), job.resumed
    )
    return Summary(first, means, doubts[:count])


def _root(gram: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Cholesky's, with pivots for collinear columns. LAPACK's would leave threads spinning."""
    divisors, factor = np.where(sizes > 0, sizes, 1), np.zeros_like(gram)
    operands = {"matrix": gram / np.outer(divisors, divisors), "size": np.int32(len(gram))}
    host.call("pivoted_factor", operands | {"least": _ROUNDING / 16, "factor": factor})
    return factor.T * sizes
