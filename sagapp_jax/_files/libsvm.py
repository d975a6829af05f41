"""Reads a LIBSVM file into one sparse matrix."""

import operator
import os
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.growing import GrowingArray
from sagapp_jax._files.rows import MAX_INDEX
from sagapp_jax._files.stream import stream_rows
from sagapp_jax._system import ram


class Dataset(NamedTuple):
    """A file's contents. Column j of `X` is the file's index j + `index_base`."""

    X: sp.csr_matrix
    y: np.ndarray
    index_base: int


class Indexing:
    """Finds a file's index base and width from the user's options and the indices seen."""

    def __init__(self, zero_based: bool | Literal["auto"], n_features: int | None) -> None:
        if zero_based not in (True, False, "auto"):
            raise ValueError(f"zero_based must be True, False or 'auto', not {zero_based!r}")
        if n_features is not None and not 0 <= operator.index(n_features) <= MAX_INDEX + 1:
            raise ValueError(f"n_features must be from 0 to {MAX_INDEX + 1}, not {n_features}")
        self.base = 1 if zero_based == "auto" or not zero_based else 0
        highest = MAX_INDEX if n_features is None else int(n_features) - 1 + self.base
        self.bounds: Any = {"lowest": 0 if zero_based else 1, "highest": min(highest, MAX_INDEX)}
        self._width, self._greatest = n_features, -1

    def see(self, indices: np.ndarray) -> None:
        self.base = int(indices.min(initial=self.base))
        self._greatest = int(indices.max(initial=self._greatest))

    def columns(self, name: str) -> int:
        width = max(self._greatest + 1 - self.base, 0)
        if self._width is not None and width > self._width:
            raise ValueError(
                f"{name}: the indices run from 0 to {self._greatest}, which is more columns "
                f"than n_features={self._width}"
            )
        return width if self._width is None else int(self._width)


def load_libsvm(
    path: str | os.PathLike[str],
    *,
    n_features: int | None = None,
    zero_based: bool | Literal["auto"] = "auto",
) -> tuple[sp.csr_matrix, np.ndarray]:
    """Reads LIBSVM text, plain or compressed with gzip, bzip2 or xz.

    Args:
        path: The file. Each line is `label index:value index:value ...`.
        n_features: The number of columns. By default, as many as the greatest index needs.
        zero_based: Whether indices start at 0 rather than 1. "auto" says yes if the file uses the
            index 0. Give it for files that must line up, such as a training and a test set.

    Returns:
        A SciPy CSR matrix with sorted, unique indices, and the labels, both in float64.

    Raises:
        ValueError: The file is malformed, truncated or empty. The message has the line and cause.
    """
    X, y, _ = read_dataset(path, n_features=n_features, zero_based=zero_based)
    return X, y


def read_dataset(
    path: str | os.PathLike[str],
    *,
    n_features: int | None = None,
    zero_based: bool | Literal["auto"] = "auto",
    threads: int | None = None,
    count_rows: Callable[[int], object] = lambda rows: None,
    to_predict: bool = False,
) -> Dataset:
    """`load_libsvm` with a cap on threads, a call for each block, and the base in the result.

    A file `to_predict` may be empty, or lack labels, which are then NaN.
    """
    indexing = Indexing(zero_based, n_features)
    labels, values = GrowingArray(np.float64), GrowingArray(np.float64)
    starts, indices = GrowingArray(np.int64), GrowingArray(np.int32)
    starts.extend(np.zeros(1, np.int64))
    for rows in stream_rows(path, threads=threads, needs_labels=not to_predict, **indexing.bounds):
        ram.check_room(
            16 * (labels.size + rows.labels.size) + 12 * (values.size + rows.values.size),
            f"{os.fsdecode(path)}: the rows",
            "Stream them, with `sagapp convert` or `sagapp train --memory`",
        )
        starts.extend(rows.ends + values.size)
        labels.extend(rows.labels)
        indices.extend(rows.indices)
        values.extend(rows.values)
        count_rows(rows.labels.size)
        indexing.see(rows.indices)

    if not (labels.size or to_predict):
        raise ValueError(f"{os.fsdecode(path)}: the file holds no rows")
    shape = labels.size, indexing.columns(os.fsdecode(path))
    columns = indices.finish()
    columns -= indexing.base
    X = sp.csr_matrix((values.finish(), columns, starts.finish()), shape=shape)
    X.has_canonical_format = True
    return Dataset(X, labels.finish(), indexing.base)
