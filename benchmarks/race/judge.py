"""The objective, in NumPy, by which every solver's answer is judged."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, xlogy

LOG_LINKED = ("poisson", "gamma", "tweedie")
MARGINS = ("hinge", "epsilon_insensitive", "squared_epsilon_insensitive")  # LIBLINEAR's losses.


class Model(NamedTuple):
    """d weights and an intercept, or d × K and K for K classes or targets."""

    w: Any
    intercept: Any


@dataclasses.dataclass(frozen=True)
class Fit:
    """mean loss + l1·‖w‖₁ + (l2 / 2)·‖w‖², for each l1 in turn.

    With `groups`, or several targets, l1 multiplies the group penalty in place of ‖w‖₁.
    """

    X: Any
    y: np.ndarray
    loss: str
    l1s: tuple[float, ...] = (0.0,)
    l2: float = 0.0
    l1_max: float = 0.0
    parameter: float = 0.0  # The Tweedie power, the quantile or ε.
    offset: np.ndarray | None = None
    groups: np.ndarray | None = None  # Each column's, counted from zero without going back.
    bounds: tuple[float, float] | None = None
    scales: np.ndarray | None = None  # The penalty acts on the weights times these.

    @property
    def fit_intercept(self) -> bool:
        """It is never penalised, and LIBLINEAR's dual solvers cannot fit such a one."""
        return self.loss not in MARGINS

    @property
    def grouped(self) -> bool:
        return self.groups is not None or self.y.ndim > 1

    @property
    def power(self) -> float:
        return {"poisson": 1, "gamma": 2}.get(self.loss, self.parameter)

    def _losses(self, z: np.ndarray) -> np.ndarray:
        y, p = self.y, self.parameter
        z = z if self.offset is None else z + self.offset
        match self.loss:
            case "multinomial":
                return logsumexp(z, axis=1) - z[np.arange(y.size), y.astype(int)]
            case "logistic":
                return np.logaddexp(0, -y * z)
            case "poisson":
                return np.exp(z) - y * z - y + xlogy(y, y)
            case "gamma":
                return z - np.log(y) + y * np.exp(-z) - 1
            case "tweedie":
                rise, fall = np.exp((2 - p) * z) / (2 - p), y * np.exp((1 - p) * z) / (p - 1)
                return rise + fall - y ** (2 - p) / ((p - 1) * (2 - p))
            case "hinge":
                return np.maximum(1 - y * z, 0)
            case "quantile":
                return np.maximum(p * (y - z), (p - 1) * (y - z))
            case "epsilon_insensitive":
                return np.maximum(np.abs(y - z) - p, 0)
            case "squared_epsilon_insensitive":
                return np.maximum(np.abs(y - z) - p, 0) ** 2
        return (z - y) ** 2 / 2

    def _norms(self, w: np.ndarray) -> tuple[np.ndarray, Any]:
        """Each group's, with the root of its size. A column is a group if there are no others."""
        if self.groups is not None:
            return np.sqrt(np.bincount(self.groups, w * w)), np.sqrt(np.bincount(self.groups))
        return np.linalg.norm(w, axis=1) if self.y.ndim > 1 else np.abs(w), 1

    def objective(self, l1: float, model: Model) -> float:
        w = np.asarray(model.w, float)
        w = w.clip(*self.bounds) if self.bounds else w
        losses = self._losses(self.X @ w + np.asarray(model.intercept, float))
        w = w if self.scales is None else w * self.scales
        norms, roots = self._norms(w)
        penalty = l1 * np.sum(roots * norms) + self.l2 / 2 * np.sum(w * w)
        return float(losses.sum() / len(self.y) + penalty)

    def objectives(self, models: list[Model]) -> list[float]:
        return [self.objective(l1, model) for l1, model in zip(self.l1s, models, strict=True)]

    def as_rates(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Labels and weights that give the same deviance with no offset."""
        if self.offset is None:
            return self.y, None
        return self.y * np.exp(-self.offset), np.exp((2 - self.power) * self.offset)

    def _constant(self) -> Any:
        """The best intercept with no weights, for a loss that is not of classes."""
        if self.loss in LOG_LINKED:
            rates, weights = self.as_rates()
            return np.log(np.average(rates, weights=weights))
        if self.loss == "quantile":
            return np.quantile(self.y, self.parameter, method="inverted_cdf")
        return self.y.mean(axis=0) * self.fit_intercept

    @functools.cached_property
    def at_zero(self) -> float:
        """F(0), the loss of the best constant model."""
        if self.loss in ("logistic", "multinomial"):
            shares = np.unique(self.y, return_counts=True)[1] / self.y.size
            return float(-shares @ np.log(shares))
        return float(self._losses(np.zeros_like(self.y) + self._constant()).sum() / len(self.y))

    def steepest(self) -> float:
        """The least l1 at which all weights are zero, if there are no bounds and no kinks."""
        y = (self.y[:, None] == np.unique(self.y)) if self.loss == "multinomial" else self.y
        if self.loss in LOG_LINKED:
            means = np.exp(self._constant() + (0 if self.offset is None else self.offset))
            residuals = (y - means) * means ** (1 - self.power)
        else:
            residuals = (y - y.mean(axis=0)) / (2 if self.loss == "logistic" else 1)
        slopes = self.X.T @ residuals / len(y)
        norms, roots = self._norms(slopes if self.scales is None else slopes / self.scales)
        return float(np.max(norms / roots))

    def arguments(self) -> dict[str, Any]:
        """Those of `make_problem`, at the last l1."""
        given = {"offset": self.offset, "groups": self.groups, "bounds": self.bounds}
        given = {name: value for name, value in given.items() if value is not None}
        if self.scales is not None:
            given["standardize"] = True
        if self.loss in ("tweedie", "quantile", *MARGINS[1:]):
            name = {"tweedie": "tweedie_power", "quantile": "quantile"}.get(self.loss, "epsilon")
            given[name] = self.parameter
        penalty = {"group_l1" if self.grouped else "l1": self.l1s[-1], "l2": self.l2}
        return {"loss": self.loss, "fit_intercept": self.fit_intercept} | penalty | given

    def mix(self, l1: float) -> tuple[float, float]:
        """The penalty as its whole strength, and ℓ1's share of that."""
        return l1 + self.l2, l1 / (l1 + self.l2) if l1 else 0.0

    def lead_in(self, steps: int) -> tuple[float, ...]:
        """Multiples of the one penalty, for a short path that falls to it."""
        top = self.l1_max / self.l1s[0] if self.l1s[0] else 1000
        return tuple(np.geomspace(max(top, 2), 1, steps + 1)[1:].tolist())
