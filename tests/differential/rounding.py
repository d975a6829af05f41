"""How much the dtype's rounding can explain."""

import numpy as np

from tests.differential import losses


def of_objective(case, model):
    """The change in F if each margin is off by its rounding, in the worse direction, and that of
    the sums. A margin's rounding follows the size of its terms, so cancellation counts."""
    _, y, shares = case.counted
    z, shift = _uncertain_margins(case, model)
    at, up, down = (case.loss.value(z + side * shift, y) for side in (0, 1, -1))
    sums = _eps(case) * (16 * case.objective(model) + case.objective(case.null))
    return np.sum(shares * np.maximum(np.abs(up - at), np.abs(down - at))) + sums


def of_certificate(case, best):
    """What a proof loses if the gradient at the optimum is off by its rounding.

    With no penalty the proof is the slopes, whose squares are held to tol²·F(0). With l2 an error e
    costs e²/(2·l2). With l1 the dual point must shrink by a share e/l1, which costs that share of
    the penalty, and its square of the loss. In a column with no penalty it costs e·|w|.
    """
    (X, y, shares), (l1, l2) = case.counted, case.strengths
    z, shift = _uncertain_margins(case, best)
    at, up, down = (case.loss.slope(z + side * shift, y) for side in (0, 1, -1))
    noise = np.abs(up - down) / 2 + 4 * _eps(case) * np.abs(at)
    l1 = l1 + (case.group_l1 or 0) * case.spreads
    if case.loss.kinks:  # Its slopes are not the dual point.
        noise = 4 * _eps(case) + 0 * at
    elif not case.penalised:
        return np.sum(shares * noise**2) / case.tol
    errors, penalised = np.abs(X).T @ (shares * noise), (l1 + l2)[:, 0] > 0
    free = np.sum(errors[~penalised] * np.abs(best.w[~penalised]))
    errors, whole = errors[penalised], case.objective(best)
    costs = [whole]
    if not penalised.any():
        return free
    if l1[penalised].all():
        share = np.max(errors / l1[penalised])
        costs.append(share * case.penalty(best.w) + share**2 * whole)
    if l2[penalised].all():
        costs.append(np.sum(errors**2 / (2 * l2[penalised])))
    return min(costs) + free


def _eps(case):
    return float(np.finfo(case.kind.dtype).eps)


def _uncertain_margins(case, model):
    X, y, _ = case.counted
    terms = np.count_nonzero((X != 0) & model.w.any(axis=1), axis=1)[:, None]
    sizes = np.abs(X) @ np.abs(model.w) + np.abs(model.b) + np.abs(case.offsets)
    shift = _eps(case) * (1 + np.sqrt(terms) / 2) * (sizes + (case.kind.loss in losses.LOG_LINKED))
    # A row's own class must move against its rivals to change the loss.
    return case.margins(model), shift * (1 - 2 * y if case.kind.loss == "multinomial" else 1)
