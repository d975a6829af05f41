"""LIBLINEAR's -C: cross-validates costs that double, and for regression also values of -p."""

import argparse
import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from sagapp_jax._cli.data import Converted, Data
from sagapp_jax._cli.session import Session, warn_if_unconverged

if TYPE_CHECKING:
    from sagapp_jax._cli.fits import Fit, Fitter

_TUBES, _COSTS_AT_ONCE = 20, 12
_SETTLED = 1e-4  # The relative change in the weights below which a greater cost is not tried.


def search(session: Session) -> tuple[dict[str, Any], list[str]]:
    """Returns the figures for --json, and the lines that LIBLINEAR would print."""
    options, regression = session.options, not session.classes
    tubes = _tubes(session.data.y, options.tube) if regression else [None]
    longest = _longest_row(session.data)
    verdicts: list[tuple[bool, str]] = []

    def job(fitter: "Fitter") -> list[dict[str, Any]]:
        tried = []
        for tube in tubes:
            own = argparse.Namespace(**vars(options) | {"epsilon": tube})
            costs = _costs(session.data.y, longest, own)
            for cost, fits in _fits(dataclasses.replace(fitter, options=own), session, costs):
                measured = session.cross_validated_scores([fit.model for fit in fits])
                tried.append({"C": cost, **({"p": tube} if regression else {}), "cv": measured})
                verdicts.extend(fit.verdict for fit in fits)
        return tried

    tried = session.compute(job, None)
    warn_if_unconverged(verdicts)
    lines = [f"Doing parameter search with {options.cv}-fold cross validation."]
    key = "mean_squared_error" if regression else "accuracy"
    for each in () if options.quiet else tried:
        score, start = each["cv"][key], f"log2c={math.log2(each['C']):7.2f}\t"
        rest = f"p={each['p']:7.2f}\tMean squared error={score:g}" if regression else ""
        lines.append(start + (rest or f"rate={100 * score:g}"))
    best = (min if regression else max)(tried, key=lambda each: each["cv"][key])
    if regression:
        lines.append(f"Best C = {best['C']:g} Best p = {best['p']:g}  CV MSE = {best['cv'][key]:g}")
    else:
        lines.append(f"Best C = {best['C']:g}  CV accuracy = {100 * best['cv'][key]:g}%")
    return {"converged": all(done for done, _ in verdicts), **best, "search": tried}, lines


def _fits(fitter: "Fitter", session: Session, costs: np.ndarray) -> Any:
    """Yields each cost with the fit of each fold, until the weights have settled."""
    for first in range(0, costs.size, _COSTS_AT_ONCE):
        own = costs[first : first + _COSTS_AT_ONCE]
        folds = [fitter.path("cost", own, used) for used in session.training_rows()]
        yield from zip(own.tolist(), zip(*folds, strict=True), strict=True)
        if own.size > 1 and all(_has_settled(*path[-2:]) for path in folds):
            return


def _has_settled(before: "Fit", after: "Fit") -> bool:
    change = (after.model.weights - before.model.weights).data
    return bool(np.linalg.norm(change) < _SETTLED * np.linalg.norm(after.model.weights.data))


def _tubes(y: np.ndarray, widest: float | None) -> list[Any]:
    tubes = np.arange(_TUBES)[::-1] * np.abs(y).max() / _TUBES
    return list(dict.fromkeys(tubes[tubes <= (math.inf if widest is None else widest)].tolist()))


def _costs(y: np.ndarray, longest: float, options: argparse.Namespace) -> np.ndarray:
    """From -c, or else from a power of two so small that the weights are still near zero."""
    if options.epsilon is None:
        last, first = 2.0**10, 1 / (len(y) * longest * (1 if options.loss == "logistic" else 2))
    else:
        loss = np.sum(np.maximum(np.abs(y) - options.epsilon, 0) ** 2)
        last, first = 2.0**20, loss / (800 * np.abs(y).sum() ** 2 * longest) if loss else 1.0
    first = options.cost or 2.0 ** math.floor(math.log2(min(first, last)))
    return first * 2.0 ** np.arange(max(math.floor(math.log2(last / first)), 0) + 1)


def _longest_row(data: Data | Converted) -> float:
    """The greatest squared norm."""
    parts = [data.X] if isinstance(data, Data) else (X for X, _ in data.X.matrices())
    return max(float(X.multiply(X).sum(axis=1).max()) for X in parts) or 1.0
