"""The classes of a training file: their weights, their binary problems, and folds that mix them."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np

from sagapp_jax._cli.data import Converted, Data
from sagapp_jax._files.model import spell
from sagapp_jax._limits import check_classes
from sagapp_jax._losses import CLASSES, REGRESSION_LOSSES, labels_of


def find_classes(data: Data | Converted, options: argparse.Namespace) -> tuple[float, ...]:
    """Returns them in ascending order, or none for regression. Checks the flags that name any."""
    labels = np.zeros(0) if options.loss in REGRESSION_LOSSES else np.unique(data.y)
    hint = "for regression, use --loss squared"
    if labels.size == 1:
        raise ValueError(
            f"{data.name}: every row has the label {spell(labels[0])}, but two classes are needed"
        )
    if labels.size > 2 and (labels % 1).any():
        raise ValueError(f"{data.name}: the {labels.size} labels are not whole numbers; {hint}")
    check_classes(labels.size, data.y.size, data.name)
    if labels.size > max(20, data.y.size / 2):
        warnings.warn(f"{data.name} has {labels.size} classes; {hint}", stacklevel=1)
    for label in options.class_weight if isinstance(options.class_weight, dict) else ():
        if label not in labels:
            raise ValueError(
                f"--class-weight names {spell(label)}, which is no label in {data.name}"
            )
    for label, _ in options.label_weights:
        if label not in labels:
            warnings.warn(f"-w{spell(label)} is ignored: there is no such class", stacklevel=1)
    return tuple(labels.tolist())


def is_one_against_rest(classes: tuple[float, ...], loss: str) -> bool:
    return len(classes) > 2 and labels_of(loss) != CLASSES


def targets(
    y: np.ndarray, classes: tuple[float, ...], used: np.ndarray | None, options: argparse.Namespace
) -> Iterator[tuple[str, np.ndarray, np.ndarray | None]]:
    """Yields a name, labels and weights for each problem that a fit to the `used` rows needs.

    Rows are held out by a weight of zero. All problems then have one shape, and compile once.
    """
    weights = None if used is None else used.astype(np.float64)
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
        yield ("", y, scaled) if own is None else (f"class {spell(own)}", 1.0 * (y == own), scaled)


def _class_weighted(
    weights: np.ndarray, y: np.ndarray, classes: tuple[float, ...], options: argparse.Namespace
) -> np.ndarray:
    member = np.searchsorted(classes, y)
    if options.class_weight == "balanced":
        totals = np.bincount(member, weights)
        return weights * (totals.mean() / np.maximum(totals, 1))[member]
    named = options.class_weight or {}
    return weights * np.array([named.get(label, 1.0) for label in classes])[member]


def assign_folds(
    data: Data | Converted, classes: tuple[float, ...], options: argparse.Namespace
) -> np.ndarray:
    """Deals the rows out at random, class by class, so that every fold has its share of each."""
    n = data.y.size
    if n < 2:
        raise ValueError(f"{data.name}: cross-validation needs at least two rows")
    if options.cv > n:
        warnings.warn(f"{data.name} has only {n} rows, so there are {n} folds", stacklevel=1)
    order = np.random.default_rng(options.seed).permutation(n)
    if classes:
        member = np.searchsorted(classes, data.y)
        if options.intercept and (counts := np.bincount(member)).min() == 1:
            raise ValueError(
                f"{data.name}: class {spell(classes[counts.argmin()])} has one row, so the fold "
                "that holds it out would have an infinite intercept"
            )
        order = order[np.argsort(member[order], kind="stable")]
    folds = np.empty(n, np.int32)
    folds[order] = np.arange(n) % options.cv
    return folds
