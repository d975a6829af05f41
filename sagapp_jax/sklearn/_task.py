"""An estimator's problem, solved at one penalty, along a path, or on every fold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse as sp

from sagapp_jax._data.host import to_csr
from sagapp_jax._model.cross_validation import CrossValidation
from sagapp_jax._model.folds import Fold
from sagapp_jax._model.search import search
from sagapp_jax._model.starts import Start
from sagapp_jax._problem.make import make_problem
from sagapp_jax._problem.placement import on_host
from sagapp_jax._rules import losses
from sagapp_jax._solve.fits import reweighted, row_weights, with_factors_in_groups
from sagapp_jax._solve.grid import make_grid
from sagapp_jax._solve.path import solve_path
from sagapp_jax._solve.solution import Solution, Status
from sagapp_jax._solve.solve import solve
from sagapp_jax.sklearn._settings import Settings

Penalties = dict[str, Any]  # Any of l1, l2 and group_l1.


class Fit(NamedTuple):
    """A model for the user's X, with a row of `coef` and an intercept for each score."""

    coef: np.ndarray
    intercept: np.ndarray
    gap: float = np.inf
    epochs: int = 0
    failure: str | None = None  # Why it falls short of `tol`, if it does.
    cut_short: bool = False  # Whether `max_iter` ended the solve, which may yet have met `tol`.


class Task:
    """A problem in float64, with what translates its solutions. `options` are `make_problem`'s.

    A 2-D y is fitted as one, with a common support. With a `bias`, any intercept is LIBLINEAR's:
    the penalised weight of one more column, of that value.
    """

    def __init__(
        self, X: Any, y: Any, weights: Any, settings: Settings, bias: float = 0, **options: Any
    ) -> None:
        if not weights.any():
            raise ValueError("every training row has a weight of zero, so there is nothing to fit")
        self.settings, self.columns = settings, X.shape[1]
        self.bias = bias if options.setdefault("fit_intercept", False) else 0
        X = (to_csr(X) if sp.issparse(X) else X).astype(np.float64, copy=False)
        if self.bias:
            X, options = _with_bias(X, bias, options)
        loss, intercept = options.setdefault("loss", "squared"), options["fit_intercept"]
        numbers = loss in losses.REGRESSION_LOSSES
        self.level = 0.0  # It is taken off the labels, so that a large mean costs no digits.
        if intercept and numbers and loss not in losses.LOG_LINKED:
            self.level = mean(y - options.get("offset", 0), weights)
        # `make_problem` refuses a single class with any weight. scikit-learn always predicts it.
        lone = intercept and not numbers and not ((y != y[weights.argmax()]) & (weights > 0)).any()
        options["sample_weight"] = None if lone or weights.min() == weights.max() else weights
        with jax.enable_x64(True), on_host():
            problem = make_problem(X, y - self.level if numbers else y, copy=False, **options)
            problem = reweighted(problem, weights) if lone else problem
            self.problem = with_factors_in_groups(problem)
        self.null = self._null(loss, y, weights)

    def _null(self, loss: str, y: np.ndarray, weights: np.ndarray) -> Start | None:
        """The best model with no weights, if it is known."""
        intercept = np.zeros(shape := self.problem.margin_shape)
        if loss not in ("squared", "logistic", "multinomial"):
            return None
        # With no iterations, scikit-learn leaves even the intercept at zero.
        if loss != "squared" and self.problem.fit_intercept and self.settings.max_epochs:
            if not (totals := np.bincount(y, weights)).all():
                return None
            logs = np.log(totals / totals.sum())
            intercept = logs - logs.mean() if shape else logs[1] - logs[0]
        return Start(np.zeros((self.problem.shape[1], *shape)), intercept)

    def fit(self, penalties: Penalties, start: Fit | None = None, **changes: int) -> Fit:
        """`changes` are to the settings."""
        w0, settings = start and self._start(start), self.settings._replace(**changes)
        options = settings.keywords(self.problem, penalties)
        with jax.enable_x64(True), on_host():
            end = solve(self.problem.with_penalty(**penalties), w0=w0 or self.null, **options)
            return self._judged(jax.tree.map(np.asarray, end), settings, w0)

    def path(self, penalties: Penalties, start: Fit | None = None) -> list[Fit]:
        """Takes arrays of one length, from the strongest penalty to the weakest."""
        w0, options = start and self._start(start), self.settings.keywords(self.problem, penalties)
        with jax.enable_x64(True), on_host():
            path = solve_path(self.problem, **penalties, w0=w0 or self.null, **options)
            leaves, structure = jax.tree.flatten(jax.device_get(path))
            ends = (jax.tree.unflatten(structure, each) for each in zip(*leaves, strict=True))
            return [self._judged(end, self.settings, w0) for end in ends]

    def search(
        self, penalties: Penalties, folds: Sequence[Fold], **options: Any
    ) -> tuple[CrossValidation, list[str | None]]:
        """The same on each fold. Also says of each fit why it falls short, if it does."""
        options |= self.settings.keywords(self.problem, penalties)
        with jax.enable_x64(True), on_host():
            grid = make_grid([self.problem], **penalties)
            found = search([self.problem], grid, folds, whole=False, **options)
            failures = [
                self._failure_in(fold, fits.at([k]))
                for fold, fits in zip(folds, found.fold_fits, strict=True)
                for k in np.flatnonzero(~fits.converged)
            ]
        return found, failures + [None] * (found.scores.size - len(failures))

    def models(self, fits: Any) -> list[Fit]:
        """Those of a fold."""
        return list(map(self._model, fits.on(np.arange(self.problem.shape[1])), fits.intercept))

    def _failure_in(self, fold: Fold, fit: Any) -> str | None:
        weights = row_weights(self.problem) * fold.counts(self.problem.shape[0])
        return self.settings.failure(reweighted(self.problem, weights), fit.first(self.problem))

    def _start(self, model: Fit) -> Start:
        w, intercept, shape = model.coef.T, model.intercept - self.level, self.problem.margin_shape
        if self.bias:
            w, intercept = np.vstack([w, intercept / self.bias]), np.zeros_like(intercept)
        return Start(w.reshape(-1, *shape), intercept.reshape(shape))

    def _model(self, w: np.ndarray, intercept: Any) -> Fit:
        w = w.reshape(len(w), -1)
        intercept = self.bias * w[-1] if self.bias else np.ravel(intercept + self.level)
        return Fit(w[: self.columns].T, intercept)

    def _judged(self, end: Solution, settings: Settings, w0: Start | None) -> Fit:
        # scikit-learn counts no iteration for a warm start that sufficed.
        sufficed = w0 and end.converged and np.array_equal(end.w, w0.w)
        return self._model(np.asarray(end.w), end.intercept)._replace(
            gap=float(end.gap),
            epochs=0 if sufficed else int(settings.iterations(end.epochs)),
            failure=None if end.converged else settings.failure(self.problem, end),
            cut_short=bool(end.status == Status.MAX_EPOCHS),
        )


def elastic(alphas: Any, l1_ratio: float, several: bool = False) -> Penalties:
    """With `several` targets, the ℓ1 part acts on the norm of each column's weights."""
    return {"group_l1" if several else "l1": alphas * l1_ratio, "l2": alphas * (1 - l1_ratio)}


def mean(values: np.ndarray, weights: np.ndarray) -> Any:
    """Exact for constant values, whose rounding errors the solver would otherwise fit."""
    first = values[np.argmax(weights)].astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        shares = weights / weights.sum()
        return first + np.einsum("i,i...", shares, values - first)  # BLAS's threads would spin.


def _with_bias(X: Any, bias: float, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The new column's penalty is on no scale but its own."""
    (n, d), options = X.shape, options | {"fit_intercept": False}
    if options["penalty_factor"] is not None:
        options["penalty_factor"] = np.append(options["penalty_factor"], 1)
    if options["standardize"]:
        options["standardize"] = np.arange(d + 1) < d
    parts = [X, np.full((n, 1), float(bias))]
    return sp.hstack(parts, "csr") if sp.issparse(X) else np.hstack(parts), options
