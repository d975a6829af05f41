"""Data of any form, as the model layer holds it."""

import copy
import dataclasses
import functools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.ahead import map_ahead
from sagapp_jax._files.encoding import Encoding
from sagapp_jax._files.store import Store
from sagapp_jax._tables.assembly import Piece

_ENTRIES_AT_ONCE = 2**18


class Streamed(NamedTuple):
    """A table that is encoded as it is read, once."""

    name: str
    pieces: Iterator[Piece]
    width: int
    index_base: int = 0
    columns: None = None


@dataclasses.dataclass(eq=False)
class Data:
    """Rows with their labels. A text label is its place in `class_names`, and a missing one NaN."""

    name: str
    X: Any  # An array, a CSR matrix, or a Store, which stays on disk until `make_problem` takes it.
    width: int  # With the columns that were left out.
    index_base: int = 0
    given_y: np.ndarray | None = None
    weights: np.ndarray | None = None
    offsets: np.ndarray | None = None
    encoding: Encoding | None = None
    class_names: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()  # Which of "offset" and "exposure" went into the offsets.
    base_is_open: bool = False  # Whether X is a matrix, and nothing says how a file would count.
    clusters: np.ndarray | None = None  # A label for each row.
    # Which of the `width` columns X has, if not all. LIBLINEAR's constant column is -1.
    columns: np.ndarray | None = None
    threads: int | None = None

    @functools.cached_property
    def y(self) -> np.ndarray:
        """A Store's own take a pass over the whole file."""
        if self.given_y is not None:
            return self.given_y
        return self.X.labels() if isinstance(self.X, Store) else np.full(self.X.shape[0], np.nan)

    @property
    def pieces(self) -> Iterator[Piece]:
        """Consecutive rows, so that nothing made from one piece is large."""
        labels, first = self.given_y, 0
        if isinstance(self.X, Store):
            parts: Iterator[Any] = self.X.matrices()
        else:
            n, d = self.X.shape
            step = max(_ENTRIES_AT_ONCE, d) * n // max(self.X.size, 1) + 1
            parts = ((rows_of(self.X, k, k + step), None) for k in range(0, n, step))
        for X, y in parts:
            rows, first = slice(first, first + X.shape[0]), first + X.shape[0]
            own = (part(each, rows) for each in (labels, self.weights, self.offsets))
            piece = Piece(X, *own)
            yield piece._replace(y=y) if labels is None else piece

    @property
    def matrices(self) -> Iterator[tuple[slice, Any]]:
        """The same rows alone, in parts that are worth a product, each after its place."""
        first = 0
        for X in _gathered(piece.X for piece in self.pieces):
            yield slice(first, first := first + X.shape[0]), X

    def names(self, columns: np.ndarray) -> list[str]:
        """Those that a model would give these columns of X."""
        own = columns if self.columns is None else self.columns[columns]
        return self.encoding.names(own) if self.encoding else list(map(str, own + self.index_base))

    def sums(self, weights: np.ndarray, squares: bool = False) -> np.ndarray:
        """Xᵀ·weights, stacked on the same for the squares of X if they are wanted."""

        def of_part(part: tuple[slice, Any]) -> np.ndarray:
            rows, X = part
            powers = [X, with_values(X, X.data**2) if sp.issparse(X) else X * X] if squares else [X]
            return np.stack([each.T @ weights[rows] for each in powers])

        # Threads pay only on many entries, and each would hold a part as large as the width.
        many = isinstance(self.X, Store) or self.X.size > 8 * _ENTRIES_AT_ONCE
        threads = self.threads if many and self.X.shape[1] < _ENTRIES_AT_ONCE else 1
        zeros = np.zeros((1 + squares, self.X.shape[1], *weights.shape[1:]))
        return functools.reduce(operator.iadd, map_ahead(of_part, self.matrices, threads), zeros)

    @functools.cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's weighted mean and standard deviation, well enough to rank by."""
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        means, squares = self.sums(weights / weights.sum(), squares=True)
        return means, np.sqrt(np.maximum(squares - means**2, 0))

    def leave_out_unused_columns(self) -> None:
        """Does so if they are the majority, so that large indices cost no memory.

        An empty column has weight 0 at the optimum, so no answer changes. A table's fields keep
        their places. The indices of X are overwritten, which spares a copy of them.
        """
        X, first = self.X, self.encoding.owners.size if self.encoding else 1
        if self.width > X.nnz:  # Even a byte for each column could be too much.
            kept = np.union1d(X.indices, np.arange(first))
            X.indices[:] = kept.searchsorted(X.indices)
        elif self.encoding and 32 * self.width < X.nnz:  # They cost less than finding them would.
            return
        else:
            used = np.zeros(max(self.width, 1), bool)
            used[:first] = used[X.indices] = True
            if self.width <= 2 * np.count_nonzero(used) and self.width:
                return
            kept, places = np.flatnonzero(used), np.cumsum(used, dtype=np.int32) - 1
            for indices in np.array_split(X.indices, 64):
                indices[:] = places[indices]
        self.X = sp.csr_matrix((X.data, X.indices, X.indptr), (X.shape[0], kept.size))
        self.columns = kept

    def add_constant(self, value: float) -> None:
        """As a last column."""
        n, d = self.X.shape
        self.X = sp.hstack([self.X, sp.csr_matrix(np.full((n, 1), value))], format="csr")
        self.columns = np.append(np.arange(d) if self.columns is None else self.columns, -1)


def rows_of(X: Any, first: int, last: int) -> Any:
    """A view of them. SciPy's slices, and its constructor too, would copy."""
    if not sp.issparse(X):
        return X[first:last]
    ends = X.indptr[first : last + 1]
    view, own = sp.csr_matrix((ends.size - 1, X.shape[1])), slice(ends[0], ends[-1])
    view.data, view.indices, view.indptr = X.data[own], X.indices[own], ends - ends[0]
    return view


def with_values(X: sp.csr_matrix, values: np.ndarray) -> sp.csr_matrix:
    """Shares the rest of X."""
    twin = copy.copy(X)
    twin.data = values
    return twin


def part(values: np.ndarray | None, rows: np.ndarray | slice) -> np.ndarray | None:
    return None if values is None else values[rows]


def _gathered(matrices: Iterator[Any]) -> Iterator[Any]:
    """Joins a file's small blocks, since a product with one costs at least its width."""
    held, entries = [], 0
    for X in matrices:
        held.append(X)
        if (entries := entries + X.size) >= max(X.shape[1], _ENTRIES_AT_ONCE // 2 * sp.issparse(X)):
            yield held[0] if len(held) == 1 else sp.vstack(held, format="csr")
            held, entries = [], 0
    if held:
        yield sp.vstack(held, format="csr")
