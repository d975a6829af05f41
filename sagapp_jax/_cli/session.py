"""What `train` and `path` share: reading and checking before the fits, and saving after them."""

import argparse
import contextlib
import importlib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sagapp_jax._cli import progress, scores
from sagapp_jax._cli.classes import assign_folds, class_names, find_classes, is_one_against_rest
from sagapp_jax._cli.constraints import constraints
from sagapp_jax._cli.data import Converted, Data
from sagapp_jax._cli.outputs import check_checkpoints, check_output
from sagapp_jax._cli.predictions import Scored, scored
from sagapp_jax._cli.reading import Reader
from sagapp_jax._cli.row_files import with_row_files
from sagapp_jax._cli.table_flags import ROLES
from sagapp_jax._files import kinds, liblinear_writer
from sagapp_jax._files.model import Model
from sagapp_jax._files.model_file import save_model
from sagapp_jax._solve.interrupt import SUPERVISOR, Interrupt

if TYPE_CHECKING:
    from sagapp_jax._cli.fits import Fitter

_T = TypeVar("_T")
_WIDEST_BY_DEFAULT = 2**28  # LIBLINEAR's format has a line for every index, used or not.


class Session:
    """Making one finds every mistake in the files and the flags that needs no fit to find."""

    def __init__(self, options: argparse.Namespace, cleanup: contextlib.ExitStack) -> None:
        self.options, self.interrupt = options, Interrupt()
        inputs = {"DATA": options.data, "the --test file": options.test}
        if options.label is None:
            inputs |= {f"the --{flag} file": getattr(options, flag) for flag in ROLES}
        check_output(kinds.MODEL, options.model, **inputs)
        check_output(kinds.PLOT, options.plot, MODEL=options.model, **inputs)
        self._others = {"MODEL": options.model, **inputs, "the plot": options.plot}
        check_output(kinds.CHECKPOINT, options.checkpoint, **self._others)
        if options.plot is not None:
            importlib.import_module("sagapp_jax._cli.plots")
        reader = Reader(options, cleanup)
        self.data = reader.read_training()
        if self.data.encoding and options.bias < 0 and not options.no_intercept:
            options.intercept = True
        self.classes = find_classes(self.data, options)
        self._constraints = constraints(self.data, options)
        self._as_liblinear = options.model is not None and self._writes_liblinear()
        self._folds = assign_folds(self.data, self.classes, options) if options.cv else np.zeros(0)
        self.fold_count = min(options.cv or 0, len(self.data.y))
        if options.test is not None:
            self._test = self._read_test(reader)
        if options.bias > 0 and not options.free_bias and isinstance(self.data, Data):
            self.data = self.data.with_constant(options.bias)

    def _read_test(self, reader: Reader) -> Data | Converted:
        options = self.options
        test = reader.read_held_out(options.test, self.data)
        for role in ("offset", "exposure"):
            needed = test.encoding is None and getattr(options, role) is not None
            if needed != (getattr(options, f"test_{role}") is not None):
                raise ValueError(f"--test-{role} FILE goes with --{role} FILE, for LIBSVM rows")
        if test.encoding is None:
            test = with_row_files(test, None, options.test_offset, options.test_exposure)
        if not (labels := test.y[~np.isnan(test.y)]).size:
            raise ValueError(f"{test.name} has no labelled rows for --test to score")
        scores.warn_of_unknown_labels(test.name, labels, self.classes, class_names(self.data))
        return test

    def training_rows(self) -> Iterator[np.ndarray]:
        """For each fold, a mask of the rows that it does not hold out."""
        return (self._folds != fold for fold in range(self.fold_count))

    def compute(
        self, job: Callable[["Fitter"], _T], fits: int | None, *, salvage: bool = False
    ) -> _T:
        """Runs a job that makes this many fits, or paths, if that is known.

        With `salvage`, a first Ctrl-C sets `interrupt.asked`, and solves end with what they have.
        """
        split = is_one_against_rest(self.classes, self.options.loss)
        solves = fits and fits * (len(self.classes) if split else 1)
        if self.options.checkpoint is not None:
            check_checkpoints(self.options.checkpoint, solves, **self._others)
        shown = progress.is_shown(self.options.quiet)

        def work() -> _T:
            import jax

            from sagapp_jax._cli.fits import Fitter

            counter = progress.counter(
                shown and solves != 1, desc="fitting", total=solves, unit="fit"
            )
            SUPERVISOR.set(self.interrupt)
            with jax.enable_x64(True), counter as count:
                parts = self.data, self.classes, self._constraints, self.options
                return job(Fitter(*parts, shown and solves == 1, count, self.interrupt))

        # Nothing interrupts JAX while it loads or compiles, so this thread stays free for Ctrl-C.
        worker = ThreadPoolExecutor(1)
        running = worker.submit(work)
        worker.shutdown(wait=False)
        try:
            return running.result()
        except KeyboardInterrupt:
            if not (salvage and self.interrupt.under_way):
                raise
        self.interrupt.asked = True
        if shown:
            print("\nsagapp: saving after this round; Ctrl-C again quits at once", file=sys.stderr)
        return running.result()

    def test_scores(self, model: Model) -> scores.Scores:
        return scores.measure(model, scored(model, self._test).labelled())

    def cross_validated_scores(self, models: Sequence[Model]) -> scores.Scores:
        return scores.measure(models[0], self._pooled(models))

    def scores_and_fold_losses(self, models: Sequence[Model]) -> tuple[scores.Scores, np.ndarray]:
        """The folds' losses are moved together, so that their mean is the loss of all rows."""
        pooled = self._pooled(models)
        measured = scores.measure(models[0], pooled)
        folds = (scores.measure(models[0], pooled.rows(~used)) for used in self.training_rows())
        losses = np.array(list(map(scores.loss, folds)))
        with np.errstate(invalid="ignore"):
            return measured, scores.loss(measured) + (losses - losses.mean())

    def _pooled(self, models: Sequence[Model]) -> Scored:
        """All rows, each by the model of the fold that held it out."""
        margins = np.empty((len(self.data.y), models[0].intercepts.size))
        for used, model in zip(self.training_rows(), models, strict=True):
            if isinstance(self.data, Data):
                margins[~used] = scored(model, self.data.rows(~used)).margins
            else:
                margins[~used] = scored(model, self.data).margins[~used]
        return Scored(margins, self.data.y, self.data.weights)

    def save(self, model: Model) -> None:
        path, solver = self.options.model, self.options.solver
        if not self._as_liblinear:
            save_model(path, model)
            return
        order = liblinear_writer.order_of_training(self.data.y) if solver and self.classes else ()
        liblinear_writer.save_liblinear_model(
            path, model, solver=solver and solver.name, order=order, bias=self.options.bias
        )

    def _writes_liblinear(self) -> bool:
        options, data = self.options, self.data
        extras = data.encoding is not None, data.offsets is not None
        cause = liblinear_writer.obstacle(options.loss, self.classes, data.index_base, *extras)
        if options.model_format == "liblinear" and cause:
            raise ValueError(f"{data.name}: --model-format liblinear cannot be used: {cause}")
        if options.model_format or not options.solver:
            return options.model_format == "liblinear"
        if data.width > _WIDEST_BY_DEFAULT:
            cause = f"LIBLINEAR's would need {data.width:,} lines"
        if cause:
            warnings.warn(f"the model will be in sagapp's format: {cause}", stacklevel=1)
        return not cause


def warn_if_unconverged(verdicts: Iterable[tuple[bool, str]]) -> None:
    converged = list(verdicts)
    if failed := [message for done, message in converged if not done]:
        count = f"{len(failed)} of {len(converged)} fits"
        warnings.warn(f"{count} did not converge. {failed[0]}", stacklevel=1)
