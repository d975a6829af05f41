"""Reads a LIBSVM file into one sparse matrix."""

import os
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.growing import GrowingArray, GrowingMatrix
from sagapp_jax._files.stream import Reader


class Dataset(NamedTuple):
    """A file's contents. Column j of `X` is the file's index j + `index_base`."""

    X: sp.csr_matrix
    y: np.ndarray
    index_base: int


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


def read_dataset(path: str | os.PathLike[str], to_predict: bool = False, **options: Any) -> Dataset:
    """`load_libsvm` with the options of a `Reader`, and the base in the result."""
    reader, matrix = Reader(**options), GrowingMatrix(os.fsdecode(path))
    labels = GrowingArray(np.float64)
    for rows in reader.rows(path, to_predict):
        matrix.extend(rows.values, rows.indices, rows.ends)
        labels.extend(rows.labels)
    return Dataset(matrix.finish(reader.width(path), reader.base), labels.finish(), reader.base)
