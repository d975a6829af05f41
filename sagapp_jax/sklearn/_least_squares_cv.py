"""`ElasticNetCV` and `LassoCV`."""

from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn import linear_model

from sagapp_jax._model import one_se
from sagapp_jax.sklearn import _design, _folds, _paths, _targets
from sagapp_jax.sklearn._estimator import Estimator, row_weights
from sagapp_jax.sklearn._fitting import MAX_ITER, Fit, Model, Settings, warn_of_failures


class _Trial(NamedTuple):
    """One l1_ratio on every fold. `path` is the folds' mean, for the columns in `active`."""

    alphas: np.ndarray
    errors: np.ndarray
    active: np.ndarray
    path: np.ndarray
    fits: list[Fit]


def _trial(
    design: _design.Design,
    target: _targets.Target,
    folds: list[Any],
    grid: tuple[np.ndarray, float],
    settings: Settings,
) -> _Trial:
    y, weights, penalties = target.y, target.weights, _targets.elastic(*grid, target.y)
    total, errors, fits = 0.0, [], []
    for train, test in folds:
        if not weights[test].any():
            raise ValueError("a fold holds out no row that has any weight, so it has no error")
        fold = target._replace(weights=_folds.only(train, weights))
        own = _targets.fit_target(design, fold, penalties, settings)
        w, intercepts = map(np.array, zip(*(fit.model for fit in own), strict=True))
        residuals = design.matrix[test] @ w.T + intercepts - y[test, None]
        errors.append(np.average(residuals**2, axis=0, weights=weights[test]))
        total += w.T
        fits += [fit._replace(model=Model(None, None)) for fit in own]  # They would fill memory.
    active = np.flatnonzero(np.any(total, axis=1))
    return _Trial(grid[0], np.array(errors), active, np.asarray(total)[active] / len(folds), fits)


class _Search(Estimator):
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Scores every setting on every fold, and refits. `params` are routed to the splitter."""
        X, y = self._validated(X, y, y_numeric=True)
        y, ratios = _targets.dense(y), _folds.l1_ratios(np.ravel(getattr(self, "l1_ratio", 1)))
        folds, _ = _folds.split(self, X, y, sample_weight, params)
        design = _design.prepare(X, self.fit_intercept)
        target = _targets.Target(y, row_weights(sample_weight, X), {"positive": self.positive})
        settings = Settings.of(
            self.tol, self.max_iter, self.random_state, self.verbose, self.n_jobs
        )
        grids = [(_paths.alpha_grid(design, target, self.alphas, r, self.eps), r) for r in ratios]
        trials = [_trial(design, target, folds, grid, settings) for grid in grids]

        which = np.argmin([trial.errors.mean(axis=0).min() for trial in trials])
        trial, ratio = trials[which], ratios[which]
        curve = one_se.curve(trial.alphas, trial.errors)
        self.alpha_ = trial.alphas[curve.one_se if self.rule == "one_se" else curve.best]
        last = _targets.fit_target(
            design, target, _targets.elastic(self.alpha_, ratio, y), settings
        )
        self.__dict__.update(_targets.attributes(last, y, X.dtype, self.fit_intercept))
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratio
        several = isinstance(self.alphas, Integral) and len(trials) > 1
        self.alphas_ = np.array([each.alphas for each in trials]) if several else trial.alphas
        self.mse_path_ = np.squeeze([each.errors.T for each in trials])
        self.active_, self.coef_path_ = trial.active, trial.path.astype(X.dtype)
        warn_of_failures([fit for each in trials for fit in each.fits] + last)
        return self

    def _search(self) -> one_se.Search:
        ratios = np.ravel(getattr(self, "l1_ratio", 1))
        which = np.argmax(ratios == getattr(self, "l1_ratio_", 1))
        shape = ratios.size, self.alphas_.shape[-1]
        alphas = np.broadcast_to(self.alphas_, shape)[which]
        errors = self.mse_path_.reshape(*shape, -1)[which].T
        names = self.coef_names_[self.active_]
        return one_se.Search("alpha", alphas, "mean squared error", errors, self.coef_path_, names)


class ElasticNetCV(_Search, linear_model.ElasticNetCV):
    """`ElasticNet` with alpha and l1_ratio chosen by cross-validation, for one target.

    Each fold is a path with warm starts. Arguments that are not listed are `ElasticNet`'s.

    Args:
        l1_ratio: One value, or a list.
        alphas: A list, or how many to space evenly in the logarithm.
        eps: The last of those over the first, which is the least that zeroes every coefficient.
        cv: A number of folds, by default five; a splitter; or pairs of row indices.
        rule: "best" takes the least mean error. "one_se" takes the greatest alpha, at the best
            l1_ratio, whose mean is within one standard error of that.
        n_jobs: The most threads, by default one for each core.

    Attributes:
        alpha_: The chosen alpha. `l1_ratio_` goes with it.
        alphas_: The values tried, with a row for each l1_ratio if they differ.
        mse_path_: Of shape (l1_ratios, alphas, folds), less the axes of length one.
        active_: The columns that have a weight anywhere on the path of `l1_ratio_`.
        coef_path_: Their weights, as the mean over folds, of shape (active, alphas).

    >>> X = np.arange(8.0)[:, None]
    >>> float(ElasticNetCV(alphas=[10, 0.1], cv=2).fit(X, 2 * X[:, 0]).alpha_)
    0.1
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = (
        linear_model.ElasticNetCV._parameter_constraints | _folds.RULE
    )
    path = staticmethod(_paths.enet_path)

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        cv: Any = None,
        copy_X: bool = True,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        rule: str = "best",
    ) -> None:
        self._keep(locals())


class LassoCV(_Search, linear_model.LassoCV):
    """`Lasso` with alpha chosen by cross-validation: `ElasticNetCV` with `l1_ratio=1`.

    >>> X = np.random.default_rng(0).normal(size=(40, 6))
    >>> y = 2 * X[:, 0] + np.random.default_rng(1).normal(size=40)
    >>> np.flatnonzero(LassoCV(rule="one_se").fit(X, y).coef_).tolist()
    [0]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = (
        linear_model.LassoCV._parameter_constraints | _folds.RULE
    )
    path = staticmethod(_paths.lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        rule: str = "best",
    ) -> None:
        self._keep(locals())
