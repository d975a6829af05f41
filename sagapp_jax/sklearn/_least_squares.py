"""`ElasticNet`, `Lasso`, `GroupLasso` and `MultiTaskLasso`."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn import linear_model
from sklearn.base import MultiOutputMixin, RegressorMixin

from sagapp_jax.sklearn import _paths, _targets
from sagapp_jax.sklearn._design import Design, Model
from sagapp_jax.sklearn._estimator import Estimator, row_weights
from sagapp_jax.sklearn._fitting import MAX_ITER, Fit, Settings, previous_model, warn_of_failures
from sagapp_jax.sklearn._task import Task, mean


class _LeastSquares(Estimator):
    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fits the model to a dense or sparse `X`, or a DataFrame. Input is always checked."""
        X, y = self._validated(X, y, multi_output=True, y_numeric=True)
        y, weights = _targets.dense(y), row_weights(sample_weight, X)
        settings = Settings.of(self.tol, self.max_iter, self.random_state)
        last = previous_model(self, (y.size // len(y), X.shape[1]))
        fits = self._fits(self._design(X), y, weights, settings, last)
        self.__dict__.update(_targets.attributes(fits, y, X.dtype, self.fit_intercept))
        warn_of_failures(fits)
        return self

    def _fits(self, design: Design, y: Any, weights: Any, *rest: Any) -> list[Fit]:
        penalties = _targets.elastic(self.alpha, self.l1_ratio)
        return _targets.fit_each(design, y, weights, penalties, *rest)


class ElasticNet(_LeastSquares, linear_model.ElasticNet):
    """Least squares with ℓ1 and ℓ2 penalties. Each column of a 2-D y is fitted on its own.

    With r = `l1_ratio`, it minimises Σ sᵢ·(xᵢ·w + b − yᵢ)² / (2·Σ sᵢ) + alpha·(r·‖w‖₁ +
    (1 − r)·‖w‖²/2). `sparse_coef_` is scikit-learn's own.

    Args:
        alpha: The strength of the penalty.
        l1_ratio: The share of it that is ℓ1.
        fit_intercept: Whether to fit b.
        max_iter: The most epochs.
        tol: The fit stops at a gap of tol² times the objective, and warns if it cannot prove tol.
        warm_start: Whether to start from the last fit.
        positive: Whether the coefficients must not be negative.
        random_state: Seeds the order of the rows. None is a fixed order.
        penalty_factor: Multiplies each column's penalty, and zero frees it. It is a number for each
            column of X or, for a frame, a dict of some by name.
        standardize: Whether the penalty acts on each weight times its column's standard deviation.
            `coef_` stays in the units of X.
        categorical: The names of a frame's columns whose numbers are levels.
        precompute: Has no effect, nor have `selection` and `copy_X`. X is never changed.

    Attributes:
        coef_: Of shape (d,), or (targets, d).
        intercept_: A number, or one for each target. So are the next two.
        n_iter_: The epochs taken.
        dual_gap_: A bound on the objective's excess over its optimum.

    >>> ElasticNet(alpha=0.5).fit([[-1], [0], [1]], [-2, 0, 2]).coef_.round(2).tolist()
    [1.18]
    """

    path = staticmethod(_paths.enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int = MAX_ITER,
        copy_X: bool = True,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factor: Any = None,
        standardize: bool = False,
        categorical: Any = None,
    ) -> None:
        self._keep(locals())


class Lasso(ElasticNet, linear_model.Lasso):
    """Least squares with an ℓ1 penalty: `ElasticNet` with `l1_ratio=1`.

    >>> Lasso(alpha=0.1).fit([[-1], [0], [1]], [-1, 0, 1]).coef_.round(2).tolist()
    [0.85]
    """

    _parameter_constraints = linear_model.Lasso._parameter_constraints

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factor: Any = None,
        standardize: bool = False,
        categorical: Any = None,
    ) -> None:
        self._keep(locals() | {"l1_ratio": 1.0})


class GroupLasso(MultiOutputMixin, RegressorMixin, _LeastSquares):
    """Least squares that keeps or drops whole groups of columns, such as the levels of a field.

    With r = `l1_ratio`, the penalty is alpha·((1 − r)·Σ √(size of g)·‖w_g‖₂ + r·‖w‖₁). Arguments
    and attributes that are not listed are `ElasticNet`'s.

    Args:
        groups: A label for each column of X, such as a number or a field's name. By default each
            is its own group. The levels of a frame's column are all in that column's group.
        l1_ratio: Above zero, the sparse group lasso, which also drops columns within a group.

    >>> X, y = np.eye(4), [3, -4, 0.5, 0]
    >>> model = GroupLasso(0.5, groups=["a", "a", "b", "b"], fit_intercept=False).fit(X, y)
    >>> (model.coef_ != 0).tolist()
    [True, True, False, False]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = (
        linear_model.ElasticNet._parameter_constraints | {"groups": ["array-like", None]}
    )

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        groups: Any = None,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        penalty_factor: Any = None,
        standardize: bool = False,
        categorical: Any = None,
    ) -> None:
        self._keep(locals())

    def _fits(self, design: Design, y: Any, weights: Any, *rest: Any) -> list[Fit]:
        given = range(self.n_features_in_) if self.groups is None else self.groups
        groups = np.unique(self._by_column("groups", "a label", given), return_inverse=True)[1]
        penalties = {"l1": self.alpha * self.l1_ratio, "group_l1": self.alpha * (1 - self.l1_ratio)}
        return _targets.fit_each(design, y, weights, penalties, *rest, groups=groups)

    def predict(self, X: Any) -> np.ndarray:
        """A value for each row, or for each row and target."""
        return self._decision_function(X)


class MultiTaskLasso(_LeastSquares, linear_model.MultiTaskLasso):
    """Least squares for several targets, which all keep or drop the same columns.

    It minimises Σ sᵢ·‖xᵢ·W + b − yᵢ‖² / (2·Σ sᵢ) + alpha·Σⱼ ‖Wⱼ‖₂, where Wⱼ holds column j's weight
    for each target. Arguments and attributes are `ElasticNet`'s, with one `n_iter_` and one
    `dual_gap_`. `eps_` is `tol`·2n·F(0), as in scikit-learn.

    >>> X, Y = [[-1], [0], [1]], [[-3, -4], [0, 0], [3, 4]]
    >>> MultiTaskLasso(alpha=2).fit(X, Y).coef_.round(2).tolist()
    [[1.2], [1.6]]
    """

    path = staticmethod(_paths.enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = MAX_ITER,
        tol: float = 1e-4,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factor: Any = None,
        standardize: bool = False,
        categorical: Any = None,
    ) -> None:
        self._keep(locals() | {"l1_ratio": 1.0})

    def _fits(self, design: Design, y: Any, weights: Any, *rest: Any) -> list[Fit]:
        if y.ndim == 1:
            raise ValueError("MultiTaskLasso needs a 2-D y. For mono-task outputs, use Lasso")
        squares = (y - mean(y, weights) * self.fit_intercept) ** 2
        self.eps_ = self.tol * len(y) * np.average(squares.sum(axis=1), weights=weights)
        if y.shape[1] == 1:
            (fit,) = super()._fits(design, y, weights, *rest)
            return [fit._replace(model=Model(fit.model.w[:, None], fit.model.intercept))]
        task = Task.of(design, "squared", y, weights, group_l1=0)
        return [task.fit({"group_l1": self.alpha}, *rest)]
