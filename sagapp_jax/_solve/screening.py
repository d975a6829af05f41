"""Safe screening: drops the columns that are too small to have any weight.

If no slope of the loss exceeds G, a column's slope is at most G·Σ sᵢ·|xᵢⱼ| / Σ sᵢ at every point,
primal or dual. Where that is below l1·pⱼ, or the column is empty, its weight is zero and its dual
constraint holds. So the narrower problem has the same optimum, and its gap is a gap for the whole.
"""

from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._data import selection, sizes
from sagapp_jax._data.aligned import aligned, extended
from sagapp_jax._data.rows import Rows
from sagapp_jax._data.shards import Shards
from sagapp_jax._problem.problem import Problem

FEWEST_COLUMNS = 2**14  # With fewer, the work on columns is slight.
# With more, a copy costs one fit more than it saves. With the second, few columns are empty.
_ENTRIES_FOR_A_COLUMN, _ENTRIES_IF_ONLY_EMPTY = 14, 2
MOST_ENTRIES_TO_COPY = 2**27  # Beyond this, a second copy of the data takes too much memory.
_SHRINKAGES = 6, 3  # Two widths serve all penalties, so that they share programs.
_MARGIN = 1.01  # For the rounding of the sums.


class Screened(NamedTuple):
    """The `kept` columns of a problem that had `width`, followed by empty ones."""

    problem: Problem
    kept: np.ndarray
    width: int

    def narrowed(self, start: tuple[Any, Any]) -> tuple[Any, Any]:
        w, intercept = start
        return None if w is None else extended(w[self.kept], self.problem.shape[1]), intercept

    def widened(self, w: Any) -> np.ndarray:
        shape = self.width, *w.shape[1:]
        whole = aligned(int(np.prod(shape)), w.dtype).reshape(shape)
        whole[self.kept] = np.asarray(w)[: self.kept.size]
        return whole


def screened(problem: Problem, l1: Any, w0: Any, threads: int) -> Screened | None:
    """For a fit at each `l1`. None if too little can be dropped to pay for a copy.

    The problem is as the default method views it. Nothing may be traced.
    """
    rows, slope, (n, d) = problem.rows, problem.loss.greatest_slope, problem.shape
    sparse = type(rows) in (Rows, Shards) and not problem.is_dense
    if not sparse or d < FEWEST_COLUMNS:
        return None
    if (penalty := problem.penalty).groups is not None or not penalty.conic:
        return None
    own = (
        rows.size // rows.layout.count if isinstance(rows, Shards) else np.asarray(rows.offsets)[-1]
    )
    least = float(np.min(l1)) * n / (_MARGIN * slope)
    most = _ENTRIES_FOR_A_COLUMN * np.size(l1) if least > 0 else _ENTRIES_IF_ONLY_EMPTY
    if int(own) > min(most * d, MOST_ENTRIES_TO_COPY):
        return None
    if (sums := selection.column_sizes(rows, problem.weights, threads)) is None:
        return None
    factors = 1 if penalty.l1_factors is None else np.asarray(penalty.l1_factors).ravel()
    needed = ~(sums < least * factors) & (sums != 0)
    if w0 is not None:
        needed |= w0.reshape(d, -1).any(axis=1)
    kept, widths = np.flatnonzero(needed), (sizes.fine(d // each) for each in _SHRINKAGES)
    width = next((each for each in widths if kept.size <= each), 0)
    if not width or (narrow := selection.selected(rows, needed, width, threads)) is None:
        return None
    penalty = penalty.columns(kept, width)
    centres = (
        None if problem.centres is None else extended(np.asarray(problem.centres)[kept], width)
    )
    collinear = problem.collinear and problem.collinear.resized(n, kept, width)
    problem = problem.replace(rows=narrow, penalty=penalty, centres=centres, collinear=collinear)
    return Screened(problem, kept, d)
