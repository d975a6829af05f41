"""What a search returns."""

import dataclasses
import functools
from typing import Any

import numpy as np

from sagapp_jax._model import one_se
from sagapp_jax._model.scores import as_loss
from sagapp_jax._solve.fits import Fits, Strengths
from sagapp_jax._solve.path import Path, as_path


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """What `cross_validate` returns. `plot.cross_validation` draws it.

    Attributes:
        scores: Of shape (folds, values). A fold that has no score, as when it holds out one class
            and the metric is the AUC, has NaN and is left out of the mean.
        metric: The name of what they measure, or None for the mean held-out loss.
        converged: Whether every fit did, in each fold and on all the rows.
        penalty: The name of the one that varies: "l1", "l2" or "group_l1".
    """

    scores: np.ndarray
    metric: str | None
    penalty: str
    strengths: Strengths
    fits: Any  # The `Fits` on all the rows, if they were wanted.
    fold_fits: list[Fits]
    shape: tuple[int, ...]  # Of one solution's weights.

    @functools.cached_property
    def path(self) -> Path:
        """The `Path` on all the rows."""
        return as_path(self.fits, self.strengths, self.shape)

    @functools.cached_property
    def _curve(self) -> one_se.Curve:
        return one_se.curve(self.strengths[self.penalty], as_loss(self.metric, self.scores))

    @property
    def mean(self) -> np.ndarray:
        """Each value's mean score over the folds."""
        return as_loss(self.metric, self._curve.mean)

    @property
    def error(self) -> np.ndarray:
        """The standard error of each mean."""
        return self._curve.error

    @property
    def best(self) -> Any:
        """The index of the best mean score. The first wins a tie."""
        return self._curve.best if self.fold_fits else None

    @property
    def one_se(self) -> Any:
        """The index of the strongest penalty whose mean is within one standard error of that."""
        return self._curve.one_se if self.fold_fits else None

    @property
    def converged(self) -> bool:
        return all(each.converged.all() for each in self.paths)

    @property
    def message(self) -> str:
        """How many fits did not converge, and why."""
        done = np.concatenate([each.converged.ravel() for each in self.paths])
        if done.all():
            return f"All {done.size} fits converged."
        statuses = np.concatenate([each.status.ravel() for each in self.paths])[~done]
        causes = self.paths[0].replace(status=statuses).message
        return f"{statuses.size} of {done.size} fits did not converge. {causes}"

    @property
    def paths(self) -> list[Fits]:
        return [each for each in (self.fits, *self.fold_fits) if each is not None]

    def __repr__(self) -> str:
        folds, values = self.scores.shape
        shown = f"{values} values of {self.penalty}, {folds} folds"
        if (k := self.best) is not None:
            value = self.strengths[self.penalty][k]
            shown += f", best {value:.3g} with {self.metric or 'loss'} {self.mean[k]:.6g}"
        return f"CrossValidation({shown}, message={self.message!r})"
