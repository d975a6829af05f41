"""Safe screening: drops the columns that are too small to have any weight along a path.

If no slope of the loss exceeds G, a column's slope is at most G·Σ sᵢ·|xᵢⱼ| / Σ sᵢ at every point,
primal or dual. Where that is below l1·pⱼ, its weight is zero and its dual constraint holds. So the
narrower problem has the same optimum, and a gap for it is a gap for the whole.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._data.aligned import aligned, extended
from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._problem.losses.squared import Squared
from sagapp_jax._problem.problem import Problem
from sagapp_jax._programs import program

FEWEST_COLUMNS = 2**16  # Fewer than this stay in the cache, so dropping some gains little.
_MOST_ENTRIES = 2**27  # Beyond this, a second copy of the data costs too much.
_MARGIN = 1.01  # For the rounding of the sums.


class Screened(NamedTuple):
    """The `kept` columns of a problem that had `width`, followed by empty ones."""

    problem: Problem
    kept: np.ndarray
    width: int

    def narrowed(self, w: Any) -> np.ndarray:
        short = np.zeros((self.problem.shape[1], *w.shape[1:]), w.dtype)
        short[: self.kept.size] = np.asarray(w)[self.kept]
        return short

    def widened(self, path: np.ndarray) -> np.ndarray:
        """Takes weights with a leading axis."""
        shape = len(path), self.width, *path.shape[2:]
        whole = aligned(int(np.prod(shape)), path.dtype).reshape(shape)
        whole[:, self.kept] = path[:, : self.kept.size]
        return whole


def screened(problem: Problem, least_l1: float, backend: Backend) -> Screened | None:
    """None if too little can be dropped to pay for a copy. The problem must not be traced."""
    rows, slope, d = problem.rows, problem.loss.greatest_slope, problem.shape[1]
    if type(rows) is not Rows or rows.size > _MOST_ENTRIES or d < FEWEST_COLUMNS:
        return None
    if np.isinf(slope) or least_l1 == 0:
        return None
    penalty = problem.penalty
    factors = 1 if penalty.factors is None else np.asarray(penalty.factors).ravel()
    idle = _MARGIN * slope * np.asarray(_column_sizes(problem, backend)) < least_l1 * factors
    kept = np.flatnonzero(~idle)
    # Few widths, so that other penalties and other folds mostly share the compiled program.
    width = max(FEWEST_COLUMNS // 8, 1 << kept.size.bit_length())
    if 4 * width > d:
        return None
    if penalty.factors is not None:  # A factor of zero would make a new column a free one.
        own = extended(np.asarray(penalty.factors)[kept], width, np.max(factors))
        penalty = penalty.replace(factors=own)
    centres = (
        None if problem.centres is None else extended(np.asarray(problem.centres)[kept], width)
    )
    narrow = problem.replace(rows=_selected(rows, kept, width), penalty=penalty, centres=centres)
    return Screened(jax.device_put(narrow, may_alias=True), kept, d)


@program
def _column_sizes(problem: Problem, backend: Backend) -> Array:
    """Σ sᵢ·|xᵢⱼ| / Σ sᵢ, which is the ū of |X| for a table of weights."""
    (n, d), rows = problem.shape, problem.rows
    sized = problem.replace(rows=rows.replace(values=jnp.abs(rows.values)), loss=Squared())
    table, zero = jnp.broadcast_to(problem.weights, n), sized.zeros()
    return backend.full_pass(sized, sized.zeros(d), zero, table, zero).u_bar


def _selected(rows: Rows, kept: np.ndarray, width: int) -> Rows:
    """Keeps the room for entries as it is, so that the shape does not depend on the choice."""
    offsets, value_offsets = np.asarray(rows.offsets), np.asarray(rows.value_offsets)
    slots = np.full(rows.num_columns, -1, np.int32)
    slots[kept] = np.arange(kept.size)
    columns = slots[np.asarray(rows.columns)[: offsets[-1]]]
    stays = columns >= 0
    new_offsets = _counts_before(stays, offsets)

    sizes, value_sizes = np.diff(offsets), np.diff(value_offsets)
    varied = value_sizes > 1
    value_stays = np.repeat(np.diff(new_offsets) > 0, value_sizes)
    if varied.any():
        value_stays[np.repeat(varied, value_sizes)] = stays[np.repeat(varied, sizes)]
    return Rows(
        new_offsets,
        extended(columns[stays].view(np.uint32), rows.size),
        _counts_before(value_stays, value_offsets),
        extended(np.asarray(rows.values)[: value_offsets[-1]][value_stays], rows.values.size),
        width,
    )


def _counts_before(mask: np.ndarray, places: np.ndarray) -> Any:
    counts = np.zeros(mask.size + 1, np.uint32)
    np.cumsum(mask, out=counts[1:], dtype=np.uint32)
    return counts[places]
