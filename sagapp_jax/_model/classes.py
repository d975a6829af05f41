"""The classes of the training data, and the options that name them."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sagapp_jax._files.model import name_of_class, spell
from sagapp_jax._model.data import Data
from sagapp_jax._model.options import Options
from sagapp_jax._model.rows import spelled
from sagapp_jax._rules.limits import check_classes
from sagapp_jax._rules.losses import CLASSES, REGRESSION_LOSSES, labels_of
from sagapp_jax._tables.names import listed

_SURELY_CLASSES = 100  # A table's label with more numbers than this may well be an amount.


def find_classes(data: Data, options: Options) -> tuple[float, ...]:
    """Returns their labels in ascending order, or none for regression."""
    names = data.class_names
    if data.y.ndim > 1 and options.loss != "squared":
        raise ValueError(f'several targets need `loss="squared"`, not {options.loss}')
    if options.loss in REGRESSION_LOSSES and names:
        raise ValueError(
            f"{data.name}: the labels are text, but the {options.loss} loss needs numbers"
        )
    labels = np.zeros(0) if options.loss in REGRESSION_LOSSES else np.unique(data.y)
    hint = 'for regression, use `loss="squared"`'
    if labels.size == 1:
        only = name_of_class(labels[0], names)
        raise ValueError(f"{data.name}: every row has the label {only}, but two classes are needed")
    if labels.size > 2 and (labels % 1).any():
        raise ValueError(f"{data.name}: the {labels.size} labels are not whole numbers; {hint}")
    check_classes(labels.size, len(data.y), data.name)
    if data.encoding and not (names or options.names_loss) and labels.size > _SURELY_CLASSES:
        raise ValueError(
            f"{data.name}: the label has {labels.size:,} different numbers; {hint} or another "
            'such loss, and if they are classes, state `loss="logistic"` or multinomial'
        )
    if labels.size > max(20, len(data.y) / 2):
        warnings.warn(f"{data.name} has {labels.size} classes; {hint}", stacklevel=1)
    if data.offsets is not None and labels.size > 2 - (options.loss == "multinomial"):
        raise ValueError("an offset needs one score for each row, and here each class has its own")
    for label, _ in options.label_weights:
        if names:
            raise ValueError(f"the labels of {data.name} are text, so use `class_weight`, not -wi")
        if label not in labels:
            warnings.warn(f"-w{spell(label)} is ignored: there is no such class", stacklevel=1)
    return tuple(labels.tolist())


def by_label(class_weight: Any, labels: tuple[float, ...], data: Data) -> Any:
    """Class weights may name the classes as the data spells them."""

    def label(word: str) -> float:
        with contextlib.suppress(ValueError):
            if (own := float(data.class_names.index(word) if data.class_names else word)) in labels:
                return own
        raise ValueError(f"`class_weight` names {word}, which is no label in {data.name}")

    if not isinstance(class_weight, Mapping):
        return class_weight
    return {label(spelled(key)): factor for key, factor in class_weight.items()}


def is_one_against_rest(labels: tuple[float, ...], loss: str) -> bool:
    return len(labels) > 2 and labels_of(loss) != CLASSES


def warn_of_unknown_labels(
    name: str, y: np.ndarray, labels: tuple[float, ...], names: tuple[str, ...]
) -> None:
    if not (labels and (unknown := y[~np.isin(y, labels)]).size):
        return
    *most, last = map(spell, labels)
    known = f"{len(labels)} others" if len(most) > 9 else f"{', '.join(most)} and {last}"
    stranger = "a new label" if names else f"the label {spell(unknown[0])}"
    warnings.warn(
        f"{name} has {stranger}, but the model's classes are "
        f"{listed(names, 10) or (known if most else last)}; rows with other labels count as wrong",
        stacklevel=1,
    )
