"""A data file as the subcommands hold it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.encoding import Encoding
from sagapp_jax._files.store import Store
from sagapp_jax._tables.assembly import Piece


class Data(NamedTuple):
    """Column j of `X` is the index `indices[j]` of the file, or no index if that is -1.

    A label that is text is its place among the encoding's classes, and a missing one is NaN.
    """

    name: str
    X: sp.csr_matrix
    y: np.ndarray
    indices: np.ndarray
    index_base: int
    width: int  # With the columns that were left out.
    weights: np.ndarray | None = None
    offsets: np.ndarray | None = None
    encoding: Encoding | None = None

    def rows(self, chosen: np.ndarray | slice) -> "Data":
        weights, offsets = part(self.weights, chosen), part(self.offsets, chosen)
        return self._replace(X=self.X[chosen], y=self.y[chosen], weights=weights, offsets=offsets)

    def free_matrix(self) -> None:
        """Gives back the memory of X, for everyone who holds this. X then has no rows."""
        self.X.resize(0, self.X.shape[1])
        self.X.data, self.X.indices = self.X.data.copy(), self.X.indices.copy()

    def with_constant(self, value: float) -> "Data":
        """Adds a last column that holds `value` in every row."""
        n = len(self.y)
        column = sp.csr_matrix((np.full(n, value), np.zeros(n, np.int32), np.arange(n + 1)))
        X = sp.hstack([self.X, column], format="csr")
        return self._replace(X=X, indices=np.append(self.indices, np.int64(-1)))


class Converted(NamedTuple):
    """A converted file. Its matrix stays on disk until `make_problem` takes it."""

    name: str
    X: Store
    weights: np.ndarray | None = None
    offsets: np.ndarray | None = None

    @classmethod
    def of(cls, name: str, store: Store) -> "Converted":
        store.name = name  # For its errors.
        return cls(name, store, store.extra("weights"), store.extra("offsets"))

    @property
    def y(self) -> np.ndarray:
        """The first use reads the whole file."""
        return self.X.labels()

    @property
    def index_base(self) -> int:
        return self.X.index_base

    @property
    def width(self) -> int:
        return self.X.shape[1]

    @property
    def encoding(self) -> Encoding | None:
        return self.X.encoding

    @property
    def pieces(self) -> Iterator[Piece]:
        targets, first = self.X.extra("targets"), 0
        for X, y in self.X.matrices():
            rows, first = slice(first, first + y.size), first + y.size
            y = y if targets is None else targets[rows]
            yield Piece(X, y, part(self.weights, rows), part(self.offsets, rows))


class Streamed(NamedTuple):
    """A table that is encoded as it is read, once."""

    name: str
    pieces: Iterator[Piece]
    width: int
    index_base: int = 0


def part(values: np.ndarray | None, rows: np.ndarray | slice) -> np.ndarray | None:
    return None if values is None else values[rows]
