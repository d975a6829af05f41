"""The objective, in NumPy, by which every solver's answer is judged."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp


class Model(NamedTuple):
    """d weights and an intercept, or d × K and K for the multinomial loss."""

    w: Any
    intercept: Any


@dataclasses.dataclass(frozen=True)
class Fit:
    """mean loss + l1·‖w‖₁ + (l2 / 2)·‖w‖², with a free intercept, for each l1 in turn."""

    X: Any
    y: np.ndarray
    loss: str
    l1s: tuple[float, ...]
    l2: float
    l1_max: float

    def objective(self, l1: float, model: Model) -> float:
        w = np.asarray(model.w, float)
        z = self.X @ w + np.asarray(model.intercept, float)
        if self.loss == "multinomial":
            losses = logsumexp(z, axis=1) - z[np.arange(self.y.size), self.y.astype(int)]
        elif self.loss == "logistic":
            losses = np.logaddexp(0, -self.y * z)
        else:
            losses = (z - self.y) ** 2 / 2
        return float(losses.mean() + l1 * np.abs(w).sum() + self.l2 / 2 * np.sum(w * w))

    def objectives(self, models: list[Model]) -> list[float]:
        return [self.objective(l1, model) for l1, model in zip(self.l1s, models, strict=True)]

    @functools.cached_property
    def at_zero(self) -> float:
        """F(0), the loss of the best constant model."""
        if self.loss == "squared":
            return float(self.y.var() / 2)
        shares = np.unique(self.y, return_counts=True)[1] / self.y.size
        return float(-shares @ np.log(shares))

    def mix(self, l1: float) -> tuple[float, float]:
        """The penalty as its whole strength, and ℓ1's share of that."""
        return l1 + self.l2, l1 / (l1 + self.l2) if l1 else 0.0

    def lead_in(self, steps: int) -> tuple[float, ...]:
        """Multiples of the one penalty, for a short path that falls to it."""
        top = self.l1_max / self.l1s[0] if self.l1s[0] else 1000
        return tuple(np.geomspace(max(top, 2), 1, steps + 1)[1:].tolist())


def l1_max(X: Any, y: np.ndarray, loss: str) -> float:
    """The least l1 at which all weights are zero."""
    if loss == "multinomial":
        y = (y[:, None] == np.unique(y)).astype(float)
    slopes = X.T @ (y - y.mean(axis=0)) / (2 if loss == "logistic" else 1)
    return float(np.abs(slopes).max() / y.shape[0])
