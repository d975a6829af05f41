"""The classes of a training file: their weights, their binary problems, and folds that mix them."""

import argparse
import contextlib
import warnings
from collections.abc import Iterator

import numpy as np

from sagapp_jax._cli.data import Converted, Data
from sagapp_jax._files.model import name_of_class, spell
from sagapp_jax._rules.limits import check_classes
from sagapp_jax._rules.losses import CLASSES, REGRESSION_LOSSES, labels_of

_SURELY_CLASSES = 100  # A table's label with more numbers than this may well be an amount.


def find_classes(data: Data | Converted, options: argparse.Namespace) -> tuple[float, ...]:
    """Returns them in ascending order, or none for regression. Checks the flags that name any."""
    names = class_names(data)
    if data.y.ndim > 1 and options.loss != "squared":
        raise ValueError(f"several targets need --loss squared, not {options.loss}")
    if options.loss in REGRESSION_LOSSES and names:
        raise ValueError(
            f"{data.name}: the labels are text, but the {options.loss} loss needs numbers"
        )
    labels = np.zeros(0) if options.loss in REGRESSION_LOSSES else np.unique(data.y)
    hint = "for regression, use --loss squared"
    if labels.size == 1:
        only = name_of_class(labels[0], names)
        raise ValueError(f"{data.name}: every row has the label {only}, but two classes are needed")
    if labels.size > 2 and (labels % 1).any():
        raise ValueError(f"{data.name}: the {labels.size} labels are not whole numbers; {hint}")
    check_classes(labels.size, len(data.y), data.name)
    if data.encoding and not (names or options.names_loss) and labels.size > _SURELY_CLASSES:
        raise ValueError(
            f"{data.name}: the label has {labels.size:,} different numbers; {hint} or another "
            "such loss, and if they are classes, state --loss logistic or multinomial"
        )
    if labels.size > max(20, len(data.y) / 2):
        warnings.warn(f"{data.name} has {labels.size} classes; {hint}", stacklevel=1)
    if data.offsets is not None and labels.size > 2 - (options.loss == "multinomial"):
        raise ValueError("an offset needs one score for each row, and here each class has its own")
    if isinstance(options.class_weight, dict):
        stated = options.class_weight.items()
        options.class_weight = {_label(word, labels, data): factor for word, factor in stated}
    for label, _ in options.label_weights:
        if names:
            raise ValueError(f"the labels of {data.name} are text, so use --class-weight, not -wi")
        if label not in labels:
            warnings.warn(f"-w{spell(label)} is ignored: there is no such class", stacklevel=1)
    return tuple(labels.tolist())


def class_names(data: Data | Converted) -> tuple[str, ...]:
    return data.encoding.class_names if data.encoding else ()


def _label(word: str, labels: np.ndarray, data: Data | Converted) -> float:
    names = class_names(data)
    with contextlib.suppress(ValueError):
        if (label := float(names.index(word) if names else word)) in labels:
            return label
    raise ValueError(f"--class-weight names {word}, which is no label in {data.name}")


def is_one_against_rest(classes: tuple[float, ...], loss: str) -> bool:
    return len(classes) > 2 and labels_of(loss) != CLASSES


def targets(
    data: Data | Converted,
    classes: tuple[float, ...],
    used: np.ndarray | None,
    options: argparse.Namespace,
) -> Iterator[tuple[str, np.ndarray, np.ndarray | None]]:
    """Yields a name, labels and weights for each problem that a fit to the `used` rows needs.

    Rows are held out by a weight of zero. All problems then have one shape, and compile once.
    """
    y, weights = data.y, data.weights
    if used is not None:
        weights = used * (1.0 if weights is None else weights)
    if classes and (options.class_weight or options.label_weights):
        weights = _class_weighted(
            np.ones(y.size) if weights is None else weights, y, classes, options
        )
    split = is_one_against_rest(classes, options.loss)
    for own in classes if split else [None]:
        scaled = weights
        # Against the rest, LIBLINEAR applies a class's weight only in that class's own problem.
        for label, factor in options.label_weights if classes else ():
            if weights is not None and own in (None, label):
                scaled = scaled * np.where(y == label, factor, 1)
        if own is None:
            yield "", y, scaled
        else:
            yield f"class {name_of_class(own, class_names(data))}", 1.0 * (y == own), scaled


def _class_weighted(
    weights: np.ndarray, y: np.ndarray, classes: tuple[float, ...], options: argparse.Namespace
) -> np.ndarray:
    member = np.searchsorted(classes, y)
    if options.class_weight == "balanced":
        totals = np.bincount(member, weights)
        return weights * (totals.mean() / np.where(totals > 0, totals, 1))[member]
    named = options.class_weight or {}
    return weights * np.array([named.get(label, 1.0) for label in classes])[member]


def assign_folds(
    data: Data | Converted, classes: tuple[float, ...], options: argparse.Namespace
) -> np.ndarray:
    """Deals the rows out at random, class by class, so that every fold has its share of each."""
    n = len(data.y)
    if n < 2:
        raise ValueError(f"{data.name}: cross-validation needs at least two rows")
    if options.cv > n:
        warnings.warn(f"{data.name} has only {n} rows, so there are {n} folds", stacklevel=1)
    order = np.random.default_rng(options.seed).permutation(n)
    if classes:
        member = np.searchsorted(classes, data.y)
        if options.intercept and (counts := np.bincount(member)).min() == 1:
            lonely = name_of_class(classes[counts.argmin()], class_names(data))
            raise ValueError(
                f"{data.name}: class {lonely} has one row, so the fold "
                "that holds it out would have an infinite intercept"
            )
        order = order[np.argsort(member[order], kind="stable")]
    folds = np.empty(n, np.int32)
    folds[order] = np.arange(n) % options.cv
    return folds
