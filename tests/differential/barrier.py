"""A primal-dual interior-point method for a smooth convex function plus Σ l1·|x|."""

import numpy as np

from tests.differential.case import LONG

_EPS = np.finfo(LONG).eps
_FALL = 30  # Of μ, from one barrier problem to the next.
_MOST_STEPS = 300  # For one of them.


def central_path(smooth, l1, signed):
    """Yields μ and its x, which is not negative except where `signed`, as μ falls without end.

    x = parts[0] − parts[1], and a barrier of weight μ keeps the parts above zero. l1 is raised by
    μ, so that each barrier problem has one optimum, even where the real one has many or none.
    The smooth part starts at unit size. It may have barriers of its own, for which it is told μ.
    """
    present = np.stack([np.ones_like(signed), signed])
    mu = LONG(0.1) / l1.size
    duals = np.stack([l1 + mu] * 2)
    parts = mu / duals + np.maximum([smooth.start, -smooth.start], 0)

    x = parts[0] - signed * parts[1]

    def moved(parts, x):
        """The parts' difference cannot hold an x far below them, so x keeps digits of its own."""
        near, blur = parts[0] - signed * parts[1], signed * _EPS * parts.sum(axis=0)
        return parts, x.clip(near - 4 * blur, near + 4 * blur)

    def merit(parts, x):
        barrier = (l1 + mu) * parts - mu * np.log(parts)
        return smooth.value(x) + barrier[present].sum()

    while True:
        smooth.mu = mu
        now = merit(parts, x)
        for _ in range(_MOST_STEPS):
            give, push = present * parts / duals, l1 + mu - mu / parts
            total, gradient = give[0] + give[1], smooth.linearise(x)
            pull = gradient + (give[0] * push[0] - give[1] * push[1]) / total
            step = smooth.newton(1 / total, -pull)
            both = give[0] * give[1] * (push[0] + push[1])
            move = np.stack([give[0] * step - both, -give[1] * step - both]) / total
            decrease = -(gradient @ step + np.sum(push * move))
            dual_move = present * (mu - duals * (parts + move)) / parts

            length, before = _room(parts, move), now
            unseen = smooth.noise + 8 * _EPS * abs(before)
            while length > 1e-40:
                trial = moved(parts + length * move, x + length * step)
                if (now := merit(*trial)) <= before - length * decrease / 100 + unseen:
                    break
                length /= 2
            else:
                raise ArithmeticError(f"the reference found no step at μ = {mu:.1e}")
            parts, x = trial
            duals = duals + _room(duals, dual_move) * dual_move
            duals = duals.clip(mu / parts / 1e6, mu / parts * 1e6)
            smooth.follow(step)
            # Only a decrease below μ shows that the barrier's optimum is near.
            if decrease <= mu or length * decrease <= unseen:
                break
        else:
            raise ArithmeticError(f"the reference did not converge at μ = {mu:.1e}")
        yield mu, x
        mu = mu / _FALL


def _room(values, move):
    """The longest step, up to one, that stays clear of zero."""
    return 0.995 / max(0.995, np.max(-move / values))


def norm(squares, strength, mu):
    """strength·√squares as the barrier of its cone leaves it.

    Also returns its gradient over x, and the curvature along x as a share of that across it.
    """
    root = np.sqrt(1 + squares * (strength / mu) ** 2)
    return mu * (root - np.log1p(root)), strength**2 / (mu * (1 + root)), 1 / root


def kink(t, strength, mu):
    """What `norm` adds to strength·|t|, and to its slope.

    They are kept apart from the loss, where a hinge's terms would cancel and leave only rounding.
    """
    far = strength * np.abs(t) / mu
    root = np.sqrt(1 + far**2)
    rest = 1 / (root + far)
    return mu * (rest - np.log1p(root)), -np.sign(t) * strength * (1 + rest) / (1 + root)
