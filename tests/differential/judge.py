"""Holds what a front end returned against the optimum."""

from typing import NamedTuple

import numpy as np

from tests.differential import rounding
from tests.differential.case import Model

CONVERGED = ("CONVERGED", "GRADIENT_CONVERGED")
NO_WARNING = "NO_WARNING"  # An estimator's, which stands for a converged one or PRECISION_LIMIT.
_AT_THE_LIMIT = 4  # A solver may give up this many roundings from its goal.


class Result(NamedTuple):
    model: Model
    status: str
    gap: float
    objective: float | None = None  # The estimators report none.
    converged: bool | None = None


def faults(case, result, best):
    """Says in words all that is wrong with the result. `best` is the reference's model."""
    model, status = result.model, result.status
    if found := _misshapen(case, model):
        return found
    value, least, start = (case.objective(each) for each in (model, best, case.null))
    own, needed = rounding.of_objective(case, model), rounding.of_objective(case, best)
    slack = needed + min(own, 100 * needed)  # Needlessly large weights are no excuse.
    slack *= 4 if case.loss.kinks else 1  # The rounding of its margins is of first order.
    error, goal = value - least, min(case.tol * start, np.sqrt(case.tol) * (start - least))

    if result.objective is not None and not abs(result.objective - value) <= own:
        found.append(f"the objective is {value:.17g}, not {result.objective:.17g}")
    if not (result.gap >= 0 and error <= result.gap + needed + own):
        found.append(f"the gap {result.gap:.3g} is below the error {error:.3g}")
    if error < -(needed + own + 1e-11 * start):
        found.append(f"the reference is at fault: it is {-error:.3g} above this model")
    if result.converged not in (None, status in CONVERGED):
        found.append(f"converged is {result.converged} with {status}")

    if status == "SEPARABLE":
        return found + ([] if _separates(case, model) else ["SEPARABLE is not so"])
    if status == NO_WARNING and _separates(case, model) and error <= case.tol ** (2 / 3) * start:
        return found  # It stopped at separation, but had already met its own tol.
    if status not in (*CONVERGED, NO_WARNING, "PRECISION_LIMIT"):
        found.append(f"it ended in {status}")
    if status == "CONVERGED" and result.gap > case.tol * start + slack:
        found.append(f"the gap {result.gap:.3g} is above the tolerance {case.tol * start:.3g}")
    if status == "PRECISION_LIMIT":
        limit = _AT_THE_LIMIT * (slack + rounding.of_certificate(case, best))
        if case.loss.kinks and result.gap <= 1e-8 * start:  # See docs/limits.md.
            limit = np.inf
        if (goal if start > least else case.tol * start) > limit:
            found.append(f"PRECISION_LIMIT, but rounding explains {limit:.3g} of {goal:.3g}")
    if error > goal + slack * (1 if status in CONVERGED else _AT_THE_LIMIT):
        found.append(f"the error {error:.3g} is above {goal:.3g}, where F(0) is {start:.3g}")
    return found


def _misshapen(case, model):
    checks = {
        "the model is not finite": not all(np.isfinite(part).all() for part in model),
        "a weight is out of bounds": (abs(model.w.clip(*case.limits) - model.w) > 0).any(),
        "there is an intercept": not case.kind.fit_intercept and model.b.any(),
    }
    return [fault for fault, found in checks.items() if found]


def _separates(case, model):
    """Whether there is no optimum, and these weights show it."""
    if case.penalised or case.kind.loss not in ("logistic", "multinomial"):
        return False
    z, y = case.margins(model), case.counted[1]
    if case.kind.loss == "logistic":
        return (y * z > 0).all()
    return (z[y == 1] > np.where(y == 1, -np.inf, z).max(axis=1)).all()
