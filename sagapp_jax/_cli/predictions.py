"""Applies a model to data, with no need of JAX."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._cli.data import Converted, Data, Streamed, part
from sagapp_jax._files.model import Model
from sagapp_jax._rules.losses import LOG_LINKED
from sagapp_jax._tables.assembly import Piece

_WIDEST_TABLE = 2**26
_LARGEST_LOG = np.log(np.finfo(np.float64).max)


class Scored(NamedTuple):
    """Rows with their margins, as (rows, scores). The margins include any offset."""

    margins: np.ndarray
    y: np.ndarray  # NaN for a row with no label.
    weights: np.ndarray | None = None

    def rows(self, chosen: np.ndarray) -> "Scored":
        return Scored(self.margins[chosen], self.y[chosen], part(self.weights, chosen))

    def labelled(self) -> "Scored":
        blank = np.isnan(self.y) if self.y.ndim == 1 else np.isnan(self.y).any(axis=1)
        return self.rows(~blank) if blank.any() else self


def scored(model: Model, data: Data | Converted) -> Scored:
    """An index that the model never saw has weight 0."""
    return joined(list(scored_in_parts(model, data)))


def joined(parts: list[Scored]) -> Scored:
    if len(parts) == 1:
        return parts[0]
    margins, y, weights = zip(*parts, strict=True)
    every_weight = None if weights[0] is None else np.concatenate(weights)
    return Scored(np.concatenate(margins), np.concatenate(y), every_weight)


def scored_in_parts(model: Model, data: Data | Converted | Streamed) -> Iterator[Scored]:
    """Yields consecutive rows. A converted file or a table is streamed."""
    if isinstance(data, Data):
        whole = Piece(data.X, data.y, data.weights, data.offsets)
        parts = iter([(_at_hand(model, data), whole)] if len(data.y) else [])
    else:
        parts = _streamed(model, data)
    done, most = 0, _LARGEST_LOG if model.loss in LOG_LINKED else np.inf
    for margins, (_, y, weights, offsets) in parts:
        if offsets is not None:
            margins += offsets[:, None]
        if not (finite := (np.isfinite(margins) & (margins < most)).all(axis=1)).all():
            row = done + finite.argmin() + 1
            raise ValueError(f"{data.name}: the score of row {row} overflows float64")
        done += len(margins)
        yield Scored(margins, np.full(len(margins), np.nan) if y is None else y, weights)


def _at_hand(model: Model, data: Data) -> np.ndarray:
    result = np.empty((len(data.y), model.intercepts.size), order="F")
    for k, row in enumerate(model.weights):
        indices = row.indices.astype(np.int64) + model.index_base
        _, in_data, in_model = np.intersect1d(
            data.indices, indices, assume_unique=True, return_indices=True
        )
        w = np.zeros(data.indices.size)
        w[in_data] = row.data[in_model]
        with np.errstate(over="ignore"):
            result[:, k] = data.X @ w + model.intercepts[k]
    return result


def _streamed(model: Model, data: Converted | Streamed) -> Iterator[tuple[np.ndarray, Piece]]:
    entries = model.weights.tocoo()
    columns = entries.col.astype(np.int64) + model.index_base - data.index_base
    used, rows = np.unique(columns, return_inverse=True)
    # A last row of zeros serves the columns that have no weight.
    shape = used.size + 1, model.intercepts.size
    weights = sp.csr_matrix((entries.data, (rows, entries.row)), shape)
    weights = weights.toarray() if shape[0] * shape[1] <= 4 * entries.nnz else weights
    place = _places(used, data.width)
    for piece in data.pieces:
        X = piece.X
        own = sp.csr_matrix((X.data, place(X.indices), X.indptr), (X.shape[0], shape[0]))
        product = own @ weights
        with np.errstate(over="ignore"):
            margins = (product.toarray() if sp.issparse(product) else product) + model.intercepts
        yield margins, piece


def _places(used: np.ndarray, width: int) -> Callable[[np.ndarray], np.ndarray]:
    """Finds columns among the sorted `used` ones, and gives all others the place after those."""
    if width <= _WIDEST_TABLE:
        table, within = np.full(width, used.size, np.int32), (used >= 0) & (used < width)
        table[used[within]] = np.flatnonzero(within)
        return table.take
    padded = np.append(used, np.int64(-1))

    def search(columns: np.ndarray) -> np.ndarray:
        nearest = used.searchsorted(columns)
        return np.where(padded[nearest] == columns, nearest, used.size)

    return search


def predictions(model: Model, margins: np.ndarray) -> np.ndarray:
    """A label, a value or a value for each target, for each row. Ties go as in LIBLINEAR."""
    if not model.classes:
        values = margins[:, 0] if margins.shape[1] == 1 else margins
        return np.exp(values) if model.loss in LOG_LINKED else values
    if (positive := model.positive_class) is not None:
        return np.take(model.classes, np.where(margins[:, 0] > 0, positive, 1 - positive))
    return np.take(model.classes, margins.argmax(axis=1))


def class_margins(model: Model, margins: np.ndarray) -> np.ndarray:
    """A column for each class, also where two share a score."""
    if model.positive_class is None:
        return margins
    return margins * ([-1, 1] if model.positive_class else [1, -1])


def log_probabilities(model: Model, margins: np.ndarray) -> np.ndarray:
    """A column for each class. Those of one class against the rest are scaled to add up to one."""
    logits = class_margins(model, margins)
    if model.loss != "multinomial":
        logits = -np.logaddexp(0, -logits)
    with np.errstate(over="ignore"):
        logits = logits - logits.max(axis=1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
