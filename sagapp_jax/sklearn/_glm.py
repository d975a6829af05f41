"""`PoissonRegressor`, `GammaRegressor` and `TweedieRegressor`."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from scipy.special import logsumexp
from sklearn import linear_model
from sklearn.metrics import mean_tweedie_deviance
from sklearn.utils._param_validation import Interval, StrOptions

from sagapp_jax._rules import checks
from sagapp_jax.sklearn._estimator import FLOAT, SOLVER, Estimator, dense, row_weights
from sagapp_jax.sklearn._task import elastic

_NO_OFFSET = "was fitted with an offset, so it cannot predict or score without one"
_LOSSES = {0: "squared", 1: "poisson", 2: "gamma"}
# As scikit-learn 1.10 has them.
_NEWER_CONSTRAINTS = {
    "l1_ratio": [Interval(Real, 0, 1, closed="both")],
    "solver": [
        StrOptions({"auto", "lbfgs", "newton-cd", "newton-cd-gram", "newton-cg", "newton-cholesky"})
    ],
}


@dataclass(eq=False, repr=False, kw_only=True)
class _Deviance(Estimator):
    """A `power` of zero has the identity link, and every other the logarithm."""

    power = 0.0
    # With metadata routing on, an offset that is given to a search or a pipeline comes here.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"offset": True}
    __metadata_request__predict = __metadata_request__score = __metadata_request__fit
    _parameter_constraints: ClassVar[dict[str, Any]] = (
        linear_model.TweedieRegressor._parameter_constraints | _NEWER_CONSTRAINTS
    )

    alpha: float = 1.0
    l1_ratio: float = 0.0
    solver: str = "auto"
    warm_start: bool = False
    verbose: int = 0

    def _loss(self) -> dict[str, Any]:
        power, link = self.power, getattr(self, "link", "auto")
        if not ((power == 0 and link != "log") or (1 <= power <= 2 and link != "identity")):
            raise ValueError(
                f"power={power} with link={link!r} is not supported, as that deviance is not "
                "convex in every margin. Use a power from 1 to 2 with the log link, or 0 with the "
                "identity"
            )
        if power % 1:
            return {"loss": "tweedie", "tweedie_power": power}
        return {"loss": _LOSSES[int(power)]}

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """`offset` is added to each row's margin. For an exposure, give its logarithm."""
        X, y = self._validated(X, y, y_numeric=True)
        y, weights, options = dense(y), row_weights(sample_weight, X), self._loss()
        if offset is not None:
            options["offset"] = _per_row(offset, len(y))
        fits = self._fit_each(X, y, weights, elastic(self.alpha, self.l1_ratio), **options)
        self.solver_ = SOLVER
        self.__dict__.pop("_needs_offset", None)
        if offset is not None:
            self._needs_offset = True
        self._keep(fits, X, y)
        return self

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """The mean of each row. A model that was fitted with an `offset` needs one: 0 for rates."""
        if offset is None and hasattr(self, "_needs_offset"):
            _refuse_no_offset(self)
        margins = self._decision_function(X)
        margins = margins + _per_row(offset, len(margins)).astype(margins.dtype)
        return np.exp(margins) if self.power else margins

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """D²: the share of the deviance that is explained, of an intercept and the offset alone."""
        means, power = self.predict(X, offset), self.power
        deviance = mean_tweedie_deviance(y, means, sample_weight=sample_weight, power=power)
        y, offset = np.ravel(y), _per_row(offset, len(means))
        weights = row_weights(sample_weight, means)
        if power:
            level = logsumexp((1 - power) * offset, b=weights * y)
            null = np.exp(offset + level - logsumexp((2 - power) * offset, b=weights))
        else:
            null = offset + np.average(y - offset, weights=weights)
        # Where every y is zero, so is the best mean, which the metric would refuse.
        total = null.any() and mean_tweedie_deviance(y, null, sample_weight=weights, power=power)
        return float(1 - deviance / total) if total else float(deviance == 0)


class PoissonRegressor(_Deviance, linear_model.PoissonRegressor):
    """A model of counts, whose mean is exp(x·w + b + offset).

    With r = `l1_ratio`, it minimises half the mean deviance + alpha·(r·‖w‖₁ + (1 − r)·‖w‖²/2).
    `fit`, `predict` and `score` take an `offset`, and after a fit with one the other two need it.
    Arguments and attributes that are not listed are `ElasticNet`'s.

    Args:
        solver: Has no effect.
        verbose: Whether to show progress on standard error.

    >>> X, claims, years = [[0], [0], [1], [1]], [1, 2, 3, 9], [1, 2, 1, 2]
    >>> model = PoissonRegressor(alpha=0).fit(X, claims, offset=np.log(years))
    >>> model.predict([[0], [1]], offset=0).round(2).tolist()
    [1.0, 4.0]
    """

    power = 1


class GammaRegressor(_Deviance, linear_model.GammaRegressor):
    """`PoissonRegressor` with the Gamma deviance, for amounts above zero.

    >>> GammaRegressor(alpha=0).fit([[0], [0], [1]], [1, 3, 8]).predict([[0]]).round(2).tolist()
    [2.0]
    """

    power = 2


@dataclass(eq=False, repr=False, kw_only=True)
class TweedieRegressor(_Deviance, linear_model.TweedieRegressor):
    """`PoissonRegressor` with a Tweedie deviance. Below 2, it suits amounts that may be zero.

    Args:
        power: From 1 (Poisson) to 2 (Gamma), or 0 for least squares. Others are refused.
        link: "auto", or what that gives: "identity" for a power of 0, and otherwise "log".

    >>> model = TweedieRegressor(power=1.5, alpha=0).fit([[0], [0], [1]], [0, 4, 8])
    >>> model.predict([[0]]).round(2).tolist()
    [2.0]
    """

    power: float = 0.0
    link: str = "auto"


def _per_row(offset: Any, n: int) -> np.ndarray:
    """A single number serves every row."""
    offset = 0.0 if offset is None else offset
    return np.full(n, checks.finite_array("offset", offset, (n,) if np.ndim(offset) else (), FLOAT))


def _refuse_no_offset(estimator: Any) -> NoReturn:
    """Raises an error that also ends a search."""
    # A search catches any error of a score, quotes it in a warning, and goes on to pick the first
    # candidate among NaNs. This filter raises that one warning, whatever the user's filters say.
    warnings.filterwarnings("error", f"(?s).*{_NO_OFFSET}", UserWarning, r"sklearn\.")
    raise ValueError(
        f"this {type(estimator).__name__} {_NO_OFFSET}. Pass offset=, or offset=0 for rates at an "
        "exposure of one. For a search, cross_val_score or a Pipeline to pass it on, call "
        "sklearn.set_config(enable_metadata_routing=True) and leave `scoring` unset. Named scorers "
        "and cross_val_predict never pass it on: for those, fit y / exposure with "
        "sample_weight=exposure ** (2 - power), where Poisson's power is 1"
    )
