"""An estimator's problem, solved at one penalty, along a path, or on every fold."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from sagapp_jax._model.cross_validation import CrossValidation
from sagapp_jax._model.folds import Fold
from sagapp_jax._model.search import search
from sagapp_jax._problem.make import make_problem
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import losses
from sagapp_jax._solve.fits import reweighted, row_weights
from sagapp_jax._solve.grid import make_grid
from sagapp_jax._solve.path import solve_path
from sagapp_jax._solve.solution import Solution, Status
from sagapp_jax._solve.solve import solve
from sagapp_jax.sklearn._design import Design, Model
from sagapp_jax.sklearn._fitting import Fit, Settings

Penalties = dict[str, Any]  # Any of l1, l2 and group_l1.


class Task(NamedTuple):
    """A problem, with what translates its solutions. It is always solved in float64."""

    design: Design
    problem: Problem
    null: Model | None  # The best model with no weights, if it is known.
    level: Any  # What was taken off the labels, so that a large mean costs no digits.

    @staticmethod
    def of(
        design: Design, loss: str, y: Any, weights: np.ndarray, null: Any = None, **options: Any
    ) -> "Task":
        """A 2-D y is fitted as one, with a common support. `options` are `make_problem`'s."""
        if not weights.any():
            raise ValueError("every training row has a weight of zero, so there is nothing to fit")
        level, numbers = np.zeros(y.shape[1:]), loss in losses.REGRESSION_LOSSES
        if design.fit_intercept and numbers and loss not in losses.LOG_LINKED:
            level = mean(y - options.get("offset", 0), weights)
        if loss == "squared":
            null = Model(np.zeros((design.columns, *level.shape)), np.zeros_like(level))
        # `make_problem` refuses a single class with any weight. scikit-learn always predicts it.
        lone = design.fit_intercept and not numbers and not np.ptp(1 * y[weights > 0])
        options |= {"loss": loss, "fit_intercept": design.fit_intercept, **design.options}
        options["sample_weight"] = weights if np.ptp(weights) and not lone else None
        with jax.enable_x64(True):
            problem = make_problem(design.matrix, y - level if numbers else y, **options)
            problem = reweighted(problem, weights) if lone else problem
            problem = _with_factors_in_groups(problem)
        return Task(design, problem, design.inner(null), level)

    def fit(self, penalties: Penalties, settings: Settings, start: Model | None = None) -> Fit:
        start, options = self._inner(start), settings.keywords(self.problem, penalties)
        with jax.enable_x64(True):
            problem = self.problem.with_penalty(**penalties)
            end = jax.tree.map(np.asarray, solve(problem, w0=start or self.null, **options))
            return self._outer(end, settings, start)

    def path(
        self, penalties: Penalties, settings: Settings, start: Model | None = None
    ) -> list[Fit]:
        """Takes arrays of one length, from the strongest penalty to the weakest."""
        start, options = self._inner(start), settings.keywords(self.problem, penalties)
        with jax.enable_x64(True):
            path = solve_path(self.problem, **penalties, w0=start or self.null, **options)
            leaves, structure = jax.tree.flatten(jax.device_get(path))
            ends = (jax.tree.unflatten(structure, each) for each in zip(*leaves, strict=True))
            return [self._outer(end, settings, start) for end in ends]

    def search(
        self, penalties: Penalties, folds: Sequence[Fold], settings: Settings, **options: Any
    ) -> tuple[CrossValidation, list[str | None]]:
        """The same on each fold. Also says of each fit why it falls short, if it does."""
        options |= settings.keywords(self.problem, penalties)
        with jax.enable_x64(True):
            grid = make_grid([self.problem], **penalties)
            found = search([self.problem], grid, folds, whole=False, **options)
            failures = []
            for fold, fits in zip(folds, found.fold_fits, strict=True):
                for k in np.flatnonzero(~fits.converged):
                    weights = row_weights(self.problem) * fold.counts(self.problem.shape[0])
                    end = self._solution(fits.at([k]))
                    failures.append(settings.failure(reweighted(self.problem, weights), end))
        return found, failures + [None] * (found.scores.size - len(failures))

    def models(self, fits: Any) -> list[Model]:
        """Those of a fold, with a column for each class."""
        each = zip(fits.on(np.arange(self.problem.shape[1])), fits.intercept, strict=True)
        return [self.design.outer(w, intercept + self.level) for w, intercept in each]

    def _solution(self, fit: Any) -> Solution:
        d, shape = self.problem.shape[1], self.problem.margin_shape
        model = {
            "w": fit.on(np.arange(d)).reshape(d, *shape),
            "intercept": fit.intercept.reshape(shape),
        }
        rest = jax.tree.map(operator.itemgetter((0, 0)), fit.replace(w=None, columns=None))
        return rest.replace(**model)

    def _inner(self, start: Model | None) -> Model | None:
        return start and self.design.inner(Model(start.w, start.intercept - self.level))

    def _outer(self, end: Solution, settings: Settings, start: Any) -> Fit:
        # scikit-learn counts no iteration for a warm start that sufficed.
        sufficed = start and end.converged and np.array_equal(end.w, start.w)
        epochs = 0 if sufficed else int(settings.iterations(end.epochs))
        failure = None if end.converged else settings.failure(self.problem, end)
        model = self.design.outer(np.asarray(end.w), end.intercept + self.level)
        return Fit(model, float(end.gap), epochs, failure, bool(end.status == Status.MAX_EPOCHS))


def _with_factors_in_groups(problem: Problem) -> Problem:
    """An estimator's factors act on its groups too. With no l2 beside those, they are scales."""
    penalty = problem.penalty
    if penalty.groups is None or penalty.factors is None:
        return problem
    groups = penalty.groups.replace(scales=(scales := penalty.l1_factors))
    return problem.replace(penalty=penalty.replace(factors=None, scales=scales, groups=groups))


def mean(values: np.ndarray, weights: np.ndarray) -> Any:
    """Exact for constant values, whose rounding errors the solver would otherwise fit."""
    first = values[np.argmax(weights)].astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        shares = weights / weights.sum() * (values - first).T  # BLAS's threads would spin.
        return first + shares.sum(axis=-1)
