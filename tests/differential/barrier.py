"""A primal-dual interior-point method for a smooth convex function plus Σ l1·|x|."""

import numpy as np

from tests.differential.case import LONG

_LAST, _UNSEEN = 1e-17, 1e-18  # The last μ, and a decrease that rounding would hide.
_MOST_STEPS = 400


def minimise(smooth, l1, signed):
    """Returns x, which is not negative except where `signed`. The problem must be of unit size.

    x = parts[0] − parts[1], and a barrier of weight μ keeps the parts above zero. l1 is raised by
    μ, so that each barrier problem has one optimum, even where the real one has many or none.
    """
    present = np.stack([np.ones_like(signed), signed])
    mu = LONG(0.1) / l1.size
    duals = np.stack([l1 + mu] * 2)
    parts = mu / duals

    def point(parts):
        return parts[0] - signed * parts[1]

    def merit(parts):
        barrier = (l1 + mu) * parts - mu * np.log(parts)
        return smooth.value(point(parts)) + barrier[present].sum()

    for _ in range(_MOST_STEPS):
        x, give, push = point(parts), present * parts / duals, l1 + mu - mu / parts
        total, gradient = give[0] + give[1], smooth.gradient(x)
        pull = gradient + (give[0] * push[0] - give[1] * push[1]) / total
        step = smooth.newton(x, 1 / total, -pull)
        both = give[0] * give[1] * (push[0] + push[1])
        move = np.stack([give[0] * step - both, -give[1] * step - both]) / total
        decrease = -(gradient @ step + np.sum(push * move))
        dual_move = present * (mu - duals * (parts + move)) / parts

        length, before = _room(parts, move), merit(parts)
        while length * decrease > _UNSEEN:
            if merit(parts + length * move) <= before - length * decrease / 100:
                break
            length /= 2
        parts = parts + length * move
        duals = duals + _room(duals, dual_move) * dual_move
        duals = duals.clip(mu / parts / 1e6, mu / parts * 1e6)
        if decrease <= mu * (1 + l1.size / 4) or length * decrease <= _UNSEEN:
            if mu <= _LAST:
                return point(parts)
            mu = max(mu / 30, LONG(_LAST))
    raise ArithmeticError(f"the reference did not converge: μ is still {mu:.1e}")


def _room(values, move):
    """The longest step, up to one, that stays clear of zero."""
    return 0.995 / max(0.995, np.max(-move / values))
