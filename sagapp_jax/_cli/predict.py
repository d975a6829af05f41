"""`sagapp predict`, which needs no JAX."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sagapp_jax._cli.columns import drop_unused_columns
from sagapp_jax._cli.outputs import check_output, report
from sagapp_jax._files.atomic import write_atomically
from sagapp_jax._files.libsvm import read_dataset
from sagapp_jax._files.model import Model, load_model

_LINES_AT_ONCE = 2**16


def run(options: argparse.Namespace) -> None:
    """Writes the predictions, and reports how well they match the file's labels."""
    check_output(options.output, DATA=options.data, MODEL=options.model)
    model = load_model(options.model)
    # The base is never guessed here: an index means what it meant in the training file.
    X, y, _ = read_dataset(options.data, zero_based=True)
    if model.index_base == 1 and not X.indices.all():
        warnings.warn(
            f"{options.data} uses the index 0, which the training file did not, so it is ignored; "
            "if the two files count from different bases, renumber one of them",
            stacklevel=1,
        )
    scores = _scores(model, X)
    if not (finite := np.isfinite(scores)).all():
        raise ValueError(
            f"{options.data}: the score of row {finite.argmin() + 1} overflows float64"
        )

    if model.classes:
        predictions = np.take(model.classes, scores > 0)
        _warn_of_unknown_labels(options.data, y, model.classes)
        right = np.count_nonzero(predictions == y)
        summary = f"accuracy {right / y.size:.4%} ({right}/{y.size})"
    else:
        predictions = scores
        with np.errstate(over="ignore"):
            summary = f"mean squared error {np.mean((scores - y) ** 2):.10g}"
    with write_atomically(options.output) as file:
        file.writelines(_as_text(predictions, model.classes))
    report(summary, options.output)


def _scores(model: Model, X: sp.csr_matrix) -> np.ndarray:
    """Scores rows whose columns are the file's own indices. An unseen index has weight 0."""
    X, indices = drop_unused_columns(X)
    _, in_data, in_model = np.intersect1d(
        indices, model.weights.indices + model.index_base, assume_unique=True, return_indices=True
    )
    w = np.zeros(indices.size)
    w[in_data] = model.weights.data[in_model]
    return X @ w + model.intercepts[0]


def _warn_of_unknown_labels(name: str, y: np.ndarray, classes: tuple[float, ...]) -> None:
    if (unknown := y[~np.isin(y, classes)]).size:
        warnings.warn(
            f"{name} has the label {_spell(unknown[0].item())}, but the model's classes are "
            f"{' and '.join(map(_spell, classes))}; rows with other labels count as wrong",
            stacklevel=1,
        )


def _spell(value: float) -> str:
    """The shortest text that reads back as `value`, with no ".0" and no "-0"."""
    return repr(value + 0.0).removesuffix(".0")


def _as_text(predictions: np.ndarray, classes: tuple[float, ...]) -> Iterator[bytes]:
    spell = {label: _spell(label) for label in classes}.__getitem__ if classes else _spell
    for start in range(0, predictions.size, _LINES_AT_ONCE):
        part = predictions[start : start + _LINES_AT_ONCE].tolist()
        yield ("\n".join(map(spell, part)) + "\n").encode()
