"""Runs a job: one fit, a fit for each fold, or a search. Only this part of `fit` needs JAX."""

import dataclasses
import functools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from sagapp_jax._files.model import name_of_class
from sagapp_jax._model import levels, progress, scores
from sagapp_jax._model.building import built
from sagapp_jax._model.constraints import by_column
from sagapp_jax._model.cross_validation import CrossValidation
from sagapp_jax._model.held_out import check_folds, pooled_margins
from sagapp_jax._model.job import Job
from sagapp_jax._model.margins import scored
from sagapp_jax._model.model import MESSAGES, Model
from sagapp_jax._model.search import search
from sagapp_jax._model.starts import Start
from sagapp_jax._problem.make import make_problem
from sagapp_jax._problem.problem import Problem
from sagapp_jax._problem.samples import check_both_classes_count, class_factors
from sagapp_jax._rules import support
from sagapp_jax._solve.fits import Fits, against_rest, reweighted, with_factors_in_groups
from sagapp_jax._solve.grid import default_grid, make_grid
from sagapp_jax._solve.interrupt import SUPERVISOR
from sagapp_jax._solve.solution import Solution, Status
from sagapp_jax._solve.solve import solve

# For standard errors, which are taken at the fit. Either leaves its margins right to some 7 digits.
_FINE_SLOPE, _FINE_GAP = 1e-8, 1e-12


class Fitter:
    """It holds the data once, in a problem for each class against the rest, or else in one."""

    def __init__(self, job: Job) -> None:
        self.job, self.data, self.options = job, job.data, job.options
        self.runs: list[dict[str, Solution]] = []  # For each fit, by class, without their weights.
        self._factors = None
        if job.class_weight is not None:
            totals = np.bincount(np.searchsorted(job.labels, self.data.y), self.data.weights)
            self._factors = class_factors(job.class_weight, list(job.labels), totals, keep_sum=True)
        self.weights = self.weighted(self.data.y, self.data.weights)
        own = job.labels if job.is_split else [None]
        self.row_weights = [self._with_label_weights(label) for label in own]
        self.problems = self.made()
        key = np.array([0, self.options.seed], np.uint32)  # jax.random.key, with no compilation.
        names = "tol", "max_epochs", "backend", "threads"
        self.settings: Any = {"key": key} | {name: getattr(self.options, name) for name in names}
        if job.inquiry:
            fine = _FINE_GAP if self.options.l2 else _FINE_SLOPE
            self.settings["tol"] = min(self.options.tol, fine)

    def weighted(self, y: np.ndarray, weights: np.ndarray | None) -> np.ndarray | None:
        """Any rows' weights times those of their classes, as in the fit."""
        if self._factors is None:
            return weights
        member = np.searchsorted(self.job.labels, y).clip(max=self._factors.size - 1)
        factors = np.where(np.take(self.job.labels, member) == y, self._factors[member], 1)
        return factors if weights is None else weights * factors

    def fit(self) -> Model:
        """To all the rows, at the chosen penalty if one varies."""
        if self.options.varied:
            found = self.search()
            return self.model_at(found, found.one_se if self.options.one_se else found.best)
        self._release_matrix()
        with self._counter(1) as count:
            return self._fit(None, self._support, count)

    def search(self) -> CrossValidation:
        """With no folds, it is only a path."""
        options, name = self.options, str(self.options.varied)
        where = {"backend": options.backend, "threads": options.threads}
        self._release_matrix()
        if isinstance(values := getattr(options, name), str):
            grid = default_grid(self.problems, name, options.count, options.min_ratio, **where)
            if not grid.values[0] > 0:
                cause = f"every weight is zero for any {name}, so there is no path"
                raise ValueError(f"{self.data.name}: {cause}")
        else:
            grid = make_grid(self.problems, **{name: np.unique(values)[::-1]}, **where)
        job, shown = self.job, options.progress
        found = search(self.problems, grid, job.folds, job.metric, progress=shown, **self.settings)
        warn_if_unconverged([found])
        return found

    def model_at(self, found: CrossValidation, k: int) -> Model:
        strengths = {name: float(values[k]) for name, values in found.strengths.items()}
        model = built(self.job, found.fits.at([k]), strengths, self._support)
        if self.data.columns is not None:  # The user knows only the model's columns.
            own = [each.replace(columns=self.data.columns[each.columns]) for each in found.paths]
            shape = self.data.width, *found.shape[1:]
            found = dataclasses.replace(found, fits=own[0], fold_fits=own[1:], shape=shape)
        return dataclasses.replace(model, search=found)

    def held_out_scores(self, found: CrossValidation) -> Iterator[scores.Scores]:
        """For each value, of all the rows together, each by the fold that held it out."""
        where = self.options.backend, self.options.threads
        for margins in pooled_margins(self.problems[0], self.job.folds, found, *where):
            yield self._measured(margins)

    def validate(self) -> tuple[list[Model], scores.Scores]:
        """The same at one penalty, with each fold's model. Unlike a search, it can be resumed."""
        check_folds(self.problems, self.job.folds)
        models, margins, stop = [], None, SUPERVISOR.get()
        with self._counter(len(self.job.folds)) as count:
            for fold in self.job.folds:
                used = fold.counts(len(self.data.y))
                weights = used * (1.0 if self.weights is None else self.weights)
                models.append(self._fit(used, levels.support(self.job, weights), count))
                if stop and stop.asked:
                    raise KeyboardInterrupt
                own = scored(models[-1], self.data).margins
                margins = np.where(used[:, None], own if margins is None else margins, own)
        assert margins is not None
        return models, self._measured(margins)

    def made(self, **loss_options: float) -> list[Problem]:
        data, job, options = self.data, self.job, self.options
        y, offsets = data.y == job.labels[0] if job.is_split else data.y, data.offsets
        if offsets is not None and y.ndim > 1:
            offsets = np.broadcast_to(offsets[:, None], y.shape)
        terms: Any = job.constraints | options.strengths | options.loss_options | loss_options
        try:
            first = make_problem(
                data.X,
                y,
                loss=options.loss,
                sample_weight=self.row_weights[0],
                fit_intercept=job.intercept,
                positive=options.positive,
                offset=offsets,
                memory=options.memory,
                copy=False,
                **terms,
            )
            first = with_factors_in_groups(first)
            support.check(*first.features, support.BACKENDS.get(options.backend))
            problems = [first]
            for label, weights in zip(job.labels[1:], self.row_weights[1:], strict=False):
                if job.intercept and weights is not None:
                    check_both_classes_count(1 * (data.y == label), weights)
                problems.append(against_rest(first, np.where(data.y == label, 1, -1), weights))
        except ValueError as error:
            cause = re.sub(r"^y\[(\d+)]", lambda y: f"the label of row {int(y[1]) + 1}", str(error))
            named = cause.startswith(data.name)
            raise ValueError(cause if named else f"{data.name}: {cause}") from None
        return problems

    def _with_label_weights(self, own: float | None) -> np.ndarray | None:
        """Against the rest, LIBLINEAR applies -wi only in that class's own problem."""
        weights = self.weights
        for label, factor in self.options.label_weights if self.job.labels else ():
            factors = np.where((self.data.y == label) & (own in (None, label)), factor, 1.0)
            weights = factors if weights is None else weights * factors
        return weights

    @functools.cached_property
    def _support(self) -> levels.Support | None:
        return levels.support(self.job, self.weights, warn=True)

    def _release_matrix(self) -> None:
        """The problems have their own copy, so first take all else that is needed from it."""
        _ = self._support, self.data.moments
        if not self.job.inquiry:
            self.data.X = None

    def _counter(self, fits: int) -> Any:
        total = fits * len(self.problems)
        shown = self.options.progress and total > 1
        return progress.counter(shown, desc="fitting", total=total, unit="fit")

    def _fit(self, used: np.ndarray | None, seen: levels.Support | None, count: Any) -> Model:
        options, runs, parts = self.options, {}, []
        for k, (problem, weights) in enumerate(zip(self.problems, self.row_weights, strict=True)):
            if used is not None:
                problem = reweighted(
                    problem, weights := used * (1.0 if weights is None else weights)
                )
            if options.solver:
                problem = problem.with_penalty(**self.strengths(options.cost, weights))
            solution = self._solved(problem, k, options.progress and used is None)
            name = self.job.is_split and name_of_class(self.job.labels[k], self.data.class_names)
            runs[f"class {name}" if name else ""] = solution.replace(w=None)
            parts.append(Fits.of(jax.tree.map(lambda x: x[None], solution.replace(trace=None))))
            count(1)
        self.runs.append(runs)
        strengths = self.strengths(options.cost, self.data.weights)
        return built(self.job, Fits.joined(parts, axis=-1), strengths, seen, self._inferring())

    def _inferring(self) -> Any:
        if not self.job.inquiry:
            return None
        width, given = self.data.X.shape[1], self.job.constraints["bounds"]
        ridge = np.broadcast_to(np.ravel(self.problems[0].penalty.strengths()[1]), width)
        bounds = [ends[:, None] for ends in by_column(given, width, self.options.positive)]
        return functools.partial(self.job.inquiry.answer, self.weights, ridge, bounds)

    def strengths(self, cost: Any, weights: np.ndarray | None) -> dict[str, Any]:
        """The options' own, unless LIBLINEAR's cost sets them for rows of these weights."""
        if not self.options.solver:
            return self.options.strengths
        total = len(self.data.y) if weights is None else float(weights.sum())
        return self.options.solver.penalties(cost, total or 1)

    def _solved(self, problem: Problem, k: int, shown: bool) -> Solution:
        """Each solve after the first has a checkpoint of its own."""
        path, number = self.options.checkpoint, len(self.runs) * len(self.problems) + k + 1
        path = path if path is None or number == 1 else f"{path}.{number}"
        own: Any = slice(None) if problem.margin_shape else k
        start = self.job.start and Start(*(each[..., own] for each in self.job.start))
        extras = {"trace": self.options.trace, "progress": shown and len(self.problems) == 1}
        return jax.device_get(solve(problem, w0=start, checkpoint=path, **self.settings | extras))

    def _measured(self, margins: np.ndarray) -> scores.Scores:
        return self.job.measure(scores.Scored(margins, self.data.y, self.weights))


def warn_if_unconverged(searches: list[CrossValidation]) -> None:
    """Counts the fits of every fold and value."""
    fits = [each for found in searches for each in found.paths]
    done = np.concatenate([each.converged.all(axis=1) for each in fits])
    if not done.all():
        status = next(Status(x) for each in fits for x in each.status[~each.converged].tolist())
        count = f"{np.count_nonzero(~done)} of {done.size} fits"
        warnings.warn(f"{count} did not converge. {MESSAGES.get(status.name, '')}", stacklevel=1)
