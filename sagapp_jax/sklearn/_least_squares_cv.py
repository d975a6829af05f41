"""`ElasticNetCV` and `LassoCV`."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import linear_model

from sagapp_jax._model import one_se
from sagapp_jax.sklearn import _folds, _paths
from sagapp_jax.sklearn._estimator import Estimator, dense, row_weights
from sagapp_jax.sklearn._task import elastic


@dataclass(eq=False, repr=False, kw_only=True)
class _Search(Estimator):
    alphas: Any = 100
    eps: float = 1e-3
    cv: Any = None
    rule: str = "best"
    positive: bool = False
    random_state: Any = None
    verbose: int = 0
    n_jobs: int | None = None
    precompute: Any = "auto"
    copy_X: bool = True
    selection: str = "cyclic"

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Scores every setting on every fold, and refits. `params` are routed to the splitter."""
        X, y = self._validated(X, y, y_numeric=True)
        y, ratios = dense(y), _folds.l1_ratios(np.ravel(getattr(self, "l1_ratio", 1)))
        folds, _ = _folds.split(self, X, y, sample_weight, params)
        weights = row_weights(sample_weight, X)
        if not all(weights[fold.held].any() for fold in folds):
            raise ValueError("a fold holds out no row that has any weight, so it has no error")
        task = self._task(X, y, weights)
        grids = _paths.alpha_grids(task, self.alphas, ratios, self.eps)
        errors, failures, best = [], [], None
        for alphas, ratio in zip(grids, ratios, strict=True):
            found, more = task.search(elastic(alphas, ratio), folds)
            errors.append(2 * found.scores.T)  # The loss is half the squared error.
            failures += more
            if best is None or found.mean.min() < best[0].mean.min():
                best = found, alphas, ratio

        found, alphas, ratio = best  # type: ignore[misc]
        self.alpha_ = alphas[found.one_se if self.rule == "one_se" else found.best]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratio
        self.alphas_ = grids if isinstance(self.alphas, Integral) and len(grids) > 1 else alphas
        self.mse_path_ = np.squeeze(errors)
        self.active_ = np.unique(np.concatenate([fits.columns for fits in found.fold_fits]))
        total: Any = sum(fits.on(self.active_)[..., 0] for fits in found.fold_fits)
        self.coef_path_ = (total.T / len(folds)).astype(X.dtype)
        self._keep(task.path(elastic(np.array([self.alpha_]), ratio)), X, y, failures)
        return self

    def _search(self) -> one_se.Search:
        ratios = np.ravel(getattr(self, "l1_ratio", 1))
        which = np.argmax(ratios == getattr(self, "l1_ratio_", 1))
        shape = ratios.size, self.alphas_.shape[-1]
        alphas = np.broadcast_to(self.alphas_, shape)[which]
        errors = self.mse_path_.reshape(*shape, -1)[which].T
        w, names = self.coef_path_.T[..., None], self.coef_names_[self.active_]
        return one_se.Search(
            "alpha", alphas, "mean squared error", errors, w, lambda k, _: names[k]
        )


@dataclass(eq=False, repr=False, kw_only=True)
class ElasticNetCV(_Search, linear_model.ElasticNetCV):
    """`ElasticNet` with alpha and l1_ratio chosen by cross-validation, for one target.

    Arguments that are not listed are `ElasticNet`'s.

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

    l1_ratio: Any = 0.5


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
