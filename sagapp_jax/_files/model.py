"""A linear model, apart from any file format."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.encoding import Encoding
from sagapp_jax._rules.losses import OPTIONS, REGRESSION_LOSSES


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Column j of `weights` is the index j + `index_base` of a data file.

    There is a score for each class, or for each target of a regression. Two classes may share one
    score, which is above zero for the `positive_class`.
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
    # The loss's option and the rest of the objective, by their names in docs/files.md.
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    offsets: tuple[str, ...] = ()  # Which of "offset" and "exposure" a prediction needs.
    encoding: Encoding | None = None  # If the data was a table.

    def __post_init__(self) -> None:
        count, scores = len(self.classes), self.weights.shape[0]
        if (count == 0) != (self.loss in REGRESSION_LOSSES) or len(set(self.classes)) < count:
            raise ValueError(f"the classes {self.classes} do not suit the {self.loss} loss")
        targets = len(self.encoding.labels) if self.encoding else 1
        if scores != (count or targets) and (scores, count) != (1, 2):
            raise ValueError(f"{scores} rows of weights do not suit {count} classes")
        if self.encoding and (self.index_base, self.weights.shape[1]) != (0, self.encoding.width):
            raise ValueError("the weights do not suit the encoding")
        if self.class_names and not set(self.classes) <= set(range(len(self.class_names))):
            raise ValueError("a class has no name")
        if not set(self.offsets) <= {"offset", "exposure"}:
            raise ValueError("it needs an unknown kind of offset")
        if any(not OPTIONS[name].allows(self.option(name)) for name in OPTIONS):
            raise ValueError("the loss's option is out of range")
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

    def option(self, name: str) -> float:
        return self.settings.get(name, OPTIONS[name].default)

    @property
    def class_names(self) -> tuple[str, ...]:
        """If the labels are text. A class is then a place among them."""
        return self.encoding.class_names if self.encoding else ()

    def class_name(self, label: float) -> str:
        return name_of_class(label, self.class_names)

    @property
    def score_names(self) -> list[str]:
        """The class or the target that each score is for."""
        if self.positive_class is not None:
            return [self.class_name(self.classes[self.positive_class])]
        if self.classes or not self.encoding:
            return list(map(self.class_name, self.classes)) or [""]
        return [label.name for label in self.encoding.labels]

    def names(self, columns: np.ndarray) -> list[str]:
        """The names of these columns, which for LIBSVM rows are their indices."""
        if self.encoding:
            return self.encoding.names(columns)
        return [str(column + self.index_base) for column in columns.tolist()]


def name_of_class(label: float, names: tuple[str, ...]) -> str:
    return names[int(label)] if names else spell(label)


def spell(value: float) -> str:
    """The shortest text that reads back as `value`, with no ".0" and no "-0"."""
    return repr(float(value) + 0.0).removesuffix(".0")
