"""A fit that is ready to run. Making one finds every mistake that needs no JAX to find."""

import operator
import warnings
from typing import Any

import numpy as np

from sagapp_jax._files.model import name_of_class
from sagapp_jax._model import classes, folds, reading
from sagapp_jax._model.constraints import constraints
from sagapp_jax._model.model import usual_metric
from sagapp_jax._model.options import Options
from sagapp_jax._model.scores import Family, Scored, Scores, check_metric, measure, score
from sagapp_jax._model.starts import starting_weights


class Job:
    """There are `folds` if a penalty is to be chosen by them, or if `validates` asks for some."""

    def __init__(
        self, source: Any, options: Options, scratch: reading.Scratch, validates: bool = False
    ) -> None:
        self.options = options
        self.data = data = reading.read_training(source, options, scratch)
        self.intercept = bool(data.encoding if options.intercept is None else options.intercept)
        self.labels = classes.find_classes(data, options)
        self.class_weight = classes.by_label(options.class_weight, self.labels, data)
        self.is_split = classes.is_one_against_rest(self.labels, options.loss)
        shared = len(self.labels) == 2 and options.loss != "multinomial"
        self.family = Family(options.loss, self.labels, 1 if shared else None, options.loss_options)
        self.metric = options.metric or usual_metric(self.family)
        check_metric(self.family, self.metric)
        if options.constant:
            data.add_constant(options.constant)
        self.constraints = constraints(data, options)
        self.start = None
        if options.start is not None:
            self.start = starting_weights(options, data, self.family)
        has_folds = options.cv is not None and (validates or options.varied)
        self.folds = folds.split(self._fold_numbers()) if has_folds else []

    def measure(self, rows: Scored) -> Scores:
        """The usual scores, and that of the job's metric."""
        found = measure(self.family, rows)
        if self.metric not in found and (self.options.metric or self.options.varied):
            found[self.metric] = score(self.family, self.metric, rows)
        return found

    def _fold_numbers(self) -> np.ndarray:
        data, cv, n = self.data, self.options.cv, len(self.data.y)
        if np.ndim(cv):
            numbers = np.unique(np.asarray(cv), return_inverse=True)[1]
            if np.shape(cv) != (n,) or not numbers.any():
                raise ValueError(f"`cv` must give each of the {n:,} rows one of two or more folds")
            return numbers
        if operator.index(cv) < 2 or n < 2:
            raise ValueError(f"{data.name}: cross-validation needs at least two rows and two folds")
        if cv > n:
            warnings.warn(f"{data.name} has only {n} rows, so there are {n} folds", stacklevel=1)
        member = np.searchsorted(self.labels, data.y) if self.labels else None
        if member is not None and self.intercept and (counts := np.bincount(member)).min() == 1:
            lonely = name_of_class(self.labels[counts.argmin()], data.class_names)
            raise ValueError(
                f"{data.name}: class {lonely} has one row, so the fold "
                "that holds it out would have an infinite intercept"
            )
        return folds.assign(cv, n, member, data.weights, self.options.seed)
