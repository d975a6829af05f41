"""The race's data sets, by name. Each is parsed once, and then read from a cache."""

import functools
import itertools
import lzma
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks import datasets

CACHE = Path(__file__).resolve().parents[2] / "build" / "race-data"
Data = tuple[Any, np.ndarray]


class _Table(NamedTuple):
    label: str
    drop: tuple[str, ...] = ()


_TABLES = {
    "kc_housing": _Table("price", ("above_median_price",)),
    "credit_default": _Table("default.payment.next.month", ("ID",)),
    "covtype15k": _Table("Cover_Type", ("Id",)),
    "fremtpl2": _Table("ClaimNb", ("IDpol",)),
    "flchain": _Table("death", ("chapter",)),
    "leukemia": _Table("y"),
}
_DENSE_FILES = {"heart": "heart_scale", "abalone": "abalone_scale.xz"}
_SPARSE_FILES = {
    "a9a": "a9a.xz",
    "w8a": "w8a.xz",
    "agaricus": "agaricus.txt.train.xz",
    "dna": "dna.scale.xz",
    "rcv1_small": "rcv1_small.train.xz",
    "sofia_demo": "sofia_demo.train.xz",
    "flights": "flights.xz",
}
# Columns for each row, and fields.
CLICK_LOGS = {"avazu": (1, 15), "criteo": (1, 39), "kddb": (1.5, 29)}
COUNT_LOG = "counts"
_ROWS = {"300k": 300_000, "1m": 1_000_000}


def _signs(positive: np.ndarray) -> np.ndarray:
    return np.where(positive, 1.0, -1.0)


def _labels(y: np.ndarray) -> np.ndarray:
    """Two classes become ±1, and a few become their numbers from 0. Targets stay as they are."""
    values, numbers = np.unique(y, return_inverse=True)
    if values.size == 2:
        return _signs(numbers == 1)
    return (numbers if values.size <= 20 else y).astype(float)


def _table(name: str, folder: Path, counts: bool) -> Data:
    """Text columns are one-hot with every level, and a blank number is its column's median."""
    import pandas as pd

    label, drop = _TABLES[name]
    frame = pd.read_csv(folder / "tables" / f"{name}.csv.xz").drop(columns=list(drop))
    y = frame.pop(label).to_numpy()
    frame = pd.get_dummies(frame.fillna(frame.median(numeric_only=True)))
    y = y.astype(float) if counts else _labels(y > 0 if label == "ClaimNb" else y)
    return np.ascontiguousarray(frame.to_numpy(float)), y


def _libsvm(file: str, folder: Path) -> Data:
    from sklearn.datasets import load_svmlight_file

    with (lzma.open if file.endswith(".xz") else open)(folder / file, "rb") as text:
        X, y = load_svmlight_file(text)
    X = sp.csr_matrix((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape)
    X.eliminate_zeros()
    return X.toarray() if file in _DENSE_FILES.values() else X, _labels(y)


def standardised(X: Any) -> Any:
    """Dense columns get mean 0 and variance 1, but for 0/1 ones. Sparse ones are only scaled."""
    if sp.issparse(X):
        variance = np.ravel(X.power(2).mean(axis=0)) - np.ravel(X.mean(axis=0)) ** 2
        scaled = X.copy()
        scaled.data /= np.sqrt(np.where(variance > 1e-12, variance, 1))[X.indices]
        return scaled
    kept, spread = ((X == 0) | (X == 1)).all(axis=0), X.std(axis=0)
    return (X - np.where(kept, 0, X.mean(axis=0))) / np.where(kept | (spread == 0), 1, spread)


def _tf_idf(X: sp.csr_matrix) -> sp.csr_matrix:
    from sklearn.feature_extraction.text import TfidfTransformer

    return sp.csr_matrix(TfidfTransformer().fit_transform(X)).sorted_indices()


def _cubic(X: np.ndarray) -> np.ndarray:
    """All products of up to three columns: many, and nearly collinear."""
    X, columns = standardised(X), range(X.shape[1])
    terms = (t for k in (1, 2, 3) for t in itertools.combinations_with_replacement(columns, k))
    return standardised(np.column_stack([X[:, term].prod(axis=1) for term in terms]))


def _levels(X: np.ndarray) -> sp.csr_matrix:
    """Each column as a one-hot field, cut at its quantiles if it has over 50 values."""
    from sklearn.preprocessing import OneHotEncoder

    def cut(x: np.ndarray) -> np.ndarray:
        edges = np.quantile(x, np.arange(1, 50) / 50)
        return x if np.unique(x).size <= 50 else edges.searchsorted(x)

    return sp.csr_matrix(OneHotEncoder().fit_transform(np.column_stack(list(map(cut, X.T)))))


def fields(X: sp.csc_matrix) -> Iterator[range]:
    """Runs of two or more columns that hold exactly one 1 in each row."""
    start = 0
    while start < X.shape[1]:
        stop = int(np.searchsorted(X.indptr, X.indptr[start] + X.shape[0]))
        entries = slice(X.indptr[start], X.indptr[min(stop, X.shape[1])])
        if (
            start + 2 <= stop <= X.shape[1]
            and (X.data[entries] == 1).all()
            and (np.bincount(X.indices[entries], minlength=X.shape[0]) == 1).all()
        ):
            yield range(start, stop)
            start = stop
        else:
            start += 1


def groups(X: Any) -> np.ndarray:
    """A number for each one-hot field, and for each other column."""
    first = np.ones(X.shape[1], int)
    for field in fields(sp.csc_matrix(X)):
        first[field[1:]] = 0
    return first.cumsum() - 1


def _build(name: str, read: Callable[[str], Data], folder: Path) -> Data:
    base, form = name.split("-")
    forms = {"std": standardised, "cubic": _cubic, "tfidf": _tf_idf, "levels": _levels}
    if base in CLICK_LOGS:
        width, fields = CLICK_LOGS[base]
        return datasets.click_log(_ROWS[form], round(width * _ROWS[form]), fields)
    if base == COUNT_LOG:
        return datasets.count_log(_ROWS[form], _ROWS[form])
    if form in forms:
        X, y = read(f"{base}-{'counts' if form == 'tfidf' else 'raw'}")
        return forms[form](X), y
    if name == "fremtpl2-counts":
        X, y = read("fremtpl2-claims")
        return standardised(X), y
    if name == "news20_topics-counts":
        return _libsvm("news20.xz", folder)
    if name == "news20-counts":
        X, y = read("news20_topics-counts")
        return X, _signs(y < 10)
    if base in _TABLES:
        return _table(base, folder, counts=form == "claims")
    return _libsvm((_DENSE_FILES | _SPARSE_FILES)[base], folder)


def is_real(name: str) -> bool:
    return name.split("-")[0] not in (*CLICK_LOGS, COUNT_LOG)


def read(name: str, folder: Path, cache: Path = CACHE) -> Data:
    """X and y of a set such as "a9a-raw". A table is a C-ordered array, and the rest are CSR."""
    path = cache / f"{name}.npz"
    if not path.exists():
        X, y = _build(name, functools.partial(read, folder=folder, cache=cache), folder)
        save(path, X, y)
    with np.load(path) as file:
        if "X" in file:
            return file["X"], file["y"]
        parts = file["data"], file["indices"], file["indptr"]
        return sp.csr_matrix(parts, tuple(file["shape"])), file["y"]


def save(path: Path, X: Any, y: np.ndarray) -> None:
    """Writes a set for `read`, whole or not at all."""
    parts = {"X": np.ascontiguousarray(X)} if not sp.issparse(X) else {}
    parts = parts or {part: getattr(X, part) for part in ("data", "indices", "indptr", "shape")}
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.npz")
    np.savez(partial, y=y, **parts)
    partial.replace(path)
