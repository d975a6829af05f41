"""LIBLINEAR's -C: a search of costs that double, and for regression also of values of -p."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from sagapp_jax._model.cross_validation import CrossValidation
from sagapp_jax._model.fitter import Fitter, warn_if_unconverged
from sagapp_jax._model.scores import Scores
from sagapp_jax._model.search import search
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve.grid import make_grid

_TUBES, _COSTS_AT_ONCE = 20, 12
_SETTLED = 1e-4  # The relative change in the weights below which a greater cost is not tried.


class Trial(NamedTuple):
    cost: float
    tube: float | None
    scores: Scores


def trials(
    fitter: Fitter, first_cost: float | None, widest_tube: float | None
) -> tuple[list[Trial], bool]:
    """Also says whether every fit converged."""
    job, data, tried, searches = fitter.job, fitter.data, [], []
    longest = max(float(piece.X.multiply(piece.X).sum(axis=1).max()) for piece in data.pieces) or 1
    for tube in [None] if job.labels else _tubes(data.y, widest_tube):
        problems = _on_one_scale(fitter) if tube is None else fitter.made(epsilon=tube)
        costs = _costs(data.y, longest, job.options.loss, tube, first_cost)
        for own, found in _searches(fitter, problems, costs):
            each = zip(own, fitter.held_out_scores(found), strict=True)
            tried += [Trial(cost, tube, scores) for cost, scores in each]
            searches.append(found)
    warn_if_unconverged(searches)
    return tried, all(found.converged for found in searches)


def _on_one_scale(fitter: Fitter) -> list[Problem]:
    """A search gives all classes one penalty, but with -wi their totals of weight differ."""
    if len(problems := fitter.problems) == 1 or not fitter.options.label_weights:
        return problems
    own = [fitter.strengths(1, weights)["l2"] for weights in fitter.row_weights]
    return [
        problem.replace(penalty=problem.penalty.times(jnp.full(problem.shape[1], l2 / own[0])))
        for problem, l2 in zip(problems, own, strict=True)
    ]


def _searches(
    fitter: Fitter, problems: list[Problem], costs: np.ndarray
) -> Iterator[tuple[list[float], CrossValidation]]:
    """Yields a few costs at a time, until the weights of every fold have settled."""
    settings = fitter.settings | {"progress": fitter.options.progress, "whole": False}
    for own in np.split(costs, range(_COSTS_AT_ONCE, costs.size, _COSTS_AT_ONCE)):
        grid = make_grid(problems, l2=fitter.strengths(own, fitter.row_weights[0])["l2"])
        job = fitter.job
        found = search(problems, grid, job.folds, job.metric, per_weight=True, **settings)
        yield own.tolist(), found
        if own.size > 1 and all(_has_settled(*each.w[-2:]) for each in found.fold_fits):
            return


def _has_settled(before: np.ndarray, after: np.ndarray) -> bool:
    return bool(np.linalg.norm(after - before) < _SETTLED * np.linalg.norm(after))


def _tubes(y: np.ndarray, widest: float | None) -> list[Any]:
    tubes = np.arange(_TUBES)[::-1] * np.abs(y).max() / _TUBES
    return list(dict.fromkeys(tubes[tubes <= (math.inf if widest is None else widest)].tolist()))


def _costs(
    y: np.ndarray, longest: float, loss: str, tube: float | None, given: float | None
) -> np.ndarray:
    """From the given one, or else from a power of two so small that the weights are near zero.

    `longest` is the greatest squared norm of a row.
    """
    if tube is None:
        last, first = 2.0**10, 1 / (len(y) * longest * (1 if loss == "logistic" else 2))
    else:
        excess = np.sum(np.maximum(np.abs(y) - tube, 0) ** 2)
        last, first = 2.0**20, excess / (800 * np.abs(y).sum() ** 2 * longest) if excess else 1.0
    first = given or 2.0 ** math.floor(math.log2(min(first, last)))
    return first * 2.0 ** np.arange(max(math.floor(math.log2(last / first)), 0) + 1)
