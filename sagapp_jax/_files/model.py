"""A linear model, apart from any file format."""

import dataclasses

import numpy as np
import scipy.sparse as sp

from sagapp_jax._losses import REGRESSION_LOSSES


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Column j of `weights` is the index j + `index_base` of a data file.

    There is a score for each class, or just one for regression. Two classes may share one score,
    which is above zero for the `positive_class`.
    """

    loss: str
    l1: float
    l2: float
    fit_intercept: bool
    classes: tuple[float, ...]  # Empty for regression.
    index_base: int
    weights: sp.csr_matrix  # (scores, width)
    intercepts: np.ndarray  # (scores,)
    # LIBLINEAR's classes come in any order, and a shared score is for the first. Ours ascend, and
    # it is for the last.
    from_liblinear: bool = False
    interrupted: bool = False  # Whether Ctrl-C ended its training before it converged.

    def __post_init__(self) -> None:
        count, scores = len(self.classes), self.weights.shape[0]
        if (count == 0) != (self.loss in REGRESSION_LOSSES) or len(set(self.classes)) < count:
            raise ValueError(f"the classes {self.classes} do not suit the {self.loss} loss")
        if scores != max(count, 1) and (scores, count) != (1, 2):
            raise ValueError(f"{scores} rows of weights do not suit {count} classes")
        if self.intercepts.shape != (scores,):
            raise ValueError("each row of weights takes one intercept")
        if type(self.index_base) is not int or self.index_base not in (0, 1):
            raise ValueError("the index base must be 0 or 1")
        self.weights.check_format()
        if not self.weights.has_canonical_format:
            raise ValueError("the columns of the weights must ascend")
        numbers = (self.weights.data, self.intercepts, self.classes, self.l1, self.l2)
        if not all(np.isfinite(part).all() for part in numbers):
            raise ValueError("the model holds numbers that are not finite")

    @property
    def positive_class(self) -> int | None:
        """The place in `classes` of the one that a shared score is for, if a score is shared."""
        if len(self.classes) != 2 or self.weights.shape[0] != 1:
            return None
        return 0 if self.from_liblinear else 1

    @property
    def has_probabilities(self) -> bool:
        return self.loss in ("logistic", "multinomial")


def spell(value: float) -> str:
    """The shortest text that reads back as `value`, with no ".0" and no "-0"."""
    return repr(float(value) + 0.0).removesuffix(".0")
