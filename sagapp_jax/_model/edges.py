"""Extends a default grid while the best score may lie beyond an end of it."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from sagapp_jax._model.cross_validation import CrossValidation
from sagapp_jax._model.scores import as_loss
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve.fits import Fits, Strengths
from sagapp_jax._solve.grid import COUNT, POWERS
from sagapp_jax._solve.strongest import range_of_units

_MORE = math.ceil(COUNT / 3)  # About a factor of ten in l1.
# With so many weights each weaker penalty is far dearer than the last, so it goes on by few.
_MANY_WEIGHTS, _FEW_MORE = 2048, 2
_MOST_ADDED = 9 * _MORE
_LEAST_GAIN = 1e-4  # Of the score, by `_MORE` values. With less, the fit is as if unpenalised.
_USUAL_RANGE = 30  # Of the columns' units, for which the default grid is long enough.

Searcher = Callable[[Strengths, Sequence[Fits | None]], CrossValidation]


def extended(
    found: CrossValidation, searched: Searcher, problem: Problem, backend: str, threads: int | None
) -> CrossValidation:
    """`searched` takes further penalties, and for each path the fits from whose end to start."""
    name, gained, values = found.penalty, True, found.strengths[found.penalty]
    if not values[-1] > 0:
        return found
    step, end = float(values[1] / values[0]), float(values[-1])

    def is_on_plateau(losses: np.ndarray) -> bool:
        """Scores stand still between the penalties that free a column of incomes and of rates."""
        if not losses[-1] <= losses[found.best] + found.error[found.best]:
            return False
        further = (range_of_units(problem, backend, threads) / _USUAL_RANGE) ** POWERS[name]
        return bool(values[-1] * further > end)

    most = values.size + _MOST_ADDED
    while values.size < most:
        losses, powers = as_loss(found.metric, found.mean), np.arange(1, _MORE + 1)
        if gained and found.best == 0 and name == "l2":  # No l2 is so strong as to be the last.
            more = _at(found, values[0] / step ** powers[::-1])
            found = _joined(searched(more, [None] * len(found.paths)), found)
        elif (gained and found.best == values.size - 1) or is_on_plateau(losses):
            last = found.paths[0].at([-1])  # It has a gap for each problem.
            if np.count_nonzero(last.w) > _MANY_WEIGHTS * last.gap.size:
                powers = powers[:_FEW_MORE]
            found = _joined(found, searched(_at(found, values[-1] * step**powers), found.paths))
        else:
            break
        values, least = found.strengths[name], np.nanmin(losses)
        gain = least - np.nanmin(as_loss(found.metric, found.mean))
        gained = gain > _LEAST_GAIN * least * powers.size / _MORE
    return found


def _at(found: CrossValidation, values: np.ndarray) -> Strengths:
    """The other penalties stay as they are at the end."""
    fixed = {name: np.full(values.size, x[-1]) for name, x in found.strengths.items()}
    return fixed | {found.penalty: values.astype(fixed["l1"].dtype)}


def _joined(first: CrossValidation, second: CrossValidation) -> CrossValidation:
    paths = [Fits.joined(pair, axis=0) for pair in zip(first.paths, second.paths, strict=True)]
    return dataclasses.replace(
        first,
        scores=np.hstack([first.scores, second.scores]),
        strengths={
            name: np.append(x, second.strengths[name]) for name, x in first.strengths.items()
        },
        fits=None if first.fits is None else paths[0],
        fold_fits=paths[-len(first.fold_fits) :],
    )
