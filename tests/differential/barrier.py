"""A primal-dual interior-point method for a smooth convex function plus Σ l1·|x|."""

import numpy as np

from tests.differential.case import LONG

_LAST, _UNSEEN = 1e-17, 1e-18  # The last μ, and a decrease that rounding would hide.
_MOST_STEPS = 1500


def minimise(smooth, l1, signed):
    """Returns x, which is not negative except where `signed`. The problem must be of unit size.

    x = parts[0] − parts[1], and a barrier of weight μ keeps the parts above zero. l1 is raised by
    μ, so that each barrier problem has one optimum, even where the real one has many or none.
    The smooth part may have barriers of its own, for which it is told μ.
    """
    present = np.stack([np.ones_like(signed), signed])
    mu = LONG(0.1) / l1.size
    duals = np.stack([l1 + mu] * 2)
    parts = mu / duals + np.maximum([smooth.start, -smooth.start], 0)

    def point(parts):
        return parts[0] - signed * parts[1]

    def merit(parts):
        barrier = (l1 + mu) * parts - mu * np.log(parts)
        return smooth.value(point(parts)) + barrier[present].sum()

    idle = 0
    for _ in range(_MOST_STEPS):
        smooth.mu = mu
        x, give, push = point(parts), present * parts / duals, l1 + mu - mu / parts
        total, gradient = give[0] + give[1], smooth.gradient(x)
        pull = gradient + (give[0] * push[0] - give[1] * push[1]) / total
        step = smooth.newton(x, 1 / total, -pull)
        both = give[0] * give[1] * (push[0] + push[1])
        move = np.stack([give[0] * step - both, -give[1] * step - both]) / total
        decrease = -(gradient @ step + np.sum(push * move))
        dual_move = present * (mu - duals * (parts + move)) / parts

        length, before = _room(parts, move), merit(parts)
        while length > 1e-30 and not np.isfinite(merit(parts + length * move)):
            length /= 2
        while length * decrease > _UNSEEN:
            if merit(parts + length * move) <= before - length * decrease / 100:
                break
            length /= 2
        parts = parts + length * move
        duals = duals + _room(duals, dual_move) * dual_move
        duals = duals.clip(mu / parts / 1e6, mu / parts * 1e6)
        idle += 1
        stuck = mu < 1e-13 and idle > 30  # The barriers of kinks are then beyond float64.
        if decrease <= mu * (1 + l1.size / 4) or length * decrease <= _UNSEEN or stuck:
            if mu <= _LAST:
                return point(parts)
            mu, idle = max(mu / 30, LONG(_LAST)), 0
    raise ArithmeticError(f"the reference did not converge: μ is still {mu:.1e}")


def _room(values, move):
    """The longest step, up to one, that stays clear of zero."""
    return 0.995 / max(0.995, np.max(-move / values))


def norm(squares, strength, mu):
    """strength·√squares as the barrier of its cone leaves it.

    Also returns its gradient over x, and the curvature along x as a share of that across it.
    """
    root = np.sqrt(1 + squares * (strength / mu) ** 2)
    return mu * (root - np.log1p(root)), strength**2 / (mu * (1 + root)), 1 / root
