"""Seeded stand-ins for the paper's click logs and for a text corpus."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

Dataset = tuple[sp.csr_matrix, np.ndarray]


def _zipf(rng: np.random.Generator, levels: int, exponent: float, size: int) -> np.ndarray:
    """Draws ranks from 0 with P(k) ∝ (k + 1)^-exponent, the tail as a continuous power law."""
    head = min(levels, 4096)
    power = 1 - exponent
    near, far = (head + 0.5) ** power, (levels + 0.5) ** power
    cumulative = np.cumsum(np.arange(1.0, head + 1) ** -exponent)
    mass = rng.random(size) * (cumulative[-1] + (far - near) / power)
    ranks = np.searchsorted(cumulative, mass)
    tail = ranks == head
    ranks[tail] = (near + power * (mass[tail] - cumulative[-1])) ** (1 / power) - 0.5
    return ranks


def _hash(values: np.ndarray) -> np.ndarray:
    mixed = values.astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        mixed *= np.uint64(multiplier)
        mixed ^= mixed >> np.uint64(31)
    return mixed


def _unit_rows(X: sp.csr_matrix) -> sp.csr_matrix:
    norms = np.sqrt(np.add.reduceat(X.data**2, X.indptr[:-1]))
    X.data /= np.repeat(norms, np.diff(X.indptr))
    return X


def labels(rng: np.random.Generator, margins: np.ndarray, positive: float) -> np.ndarray:
    """Draws logistic labels, with the offset that makes the share `positive` of them +1."""
    low, high = -50.0, 50.0
    for _ in range(30):
        offset = (low + high) / 2
        too_few = expit(margins[:100_000] + offset).mean() < positive
        low, high = (offset, high) if too_few else (low, offset)
    return np.where(rng.random(margins.size) < expit(margins + offset), 1.0, -1.0)


def _clicks(rng: np.random.Generator, n: int, d: int, fields: int) -> sp.csr_matrix:
    columns = np.empty((n, fields), np.int32)
    for field, size in enumerate(np.geomspace(4, 20 * d, fields).round()):
        levels = _zipf(rng, int(size), 1.15, n)
        columns[:, field] = _hash(levels * fields + field + 1) % np.uint64(d)
    columns.sort(axis=1)
    starts = np.arange(0, columns.size + 1, fields)
    X = sp.csr_matrix((np.ones(columns.size), columns.ravel(), starts), shape=(n, d))
    X.sum_duplicates()
    return _unit_rows(X)


def click_log_parts(n: int, d: int, fields: int, each: int, seed: int = 0) -> Iterator[Dataset]:
    """Yields a `click_log` of n rows, `each` at a time."""
    rng, truth = np.random.default_rng(seed), None
    for first in range(0, n, each):
        X = _clicks(rng, min(each, n - first), d, fields)
        truth = rng.normal(0, 4, d) * (rng.random(d) < 0.2) if truth is None else truth
        yield X, labels(rng, X @ truth, 0.25)


def click_log(n: int, d: int, fields: int = 15, seed: int = 0) -> Dataset:
    """One Zipf level from each field, hashed to `d` columns, in rows of unit norm."""
    return next(click_log_parts(n, d, fields, n, seed))


def count_log(n: int, d: int, fields: int = 15, seed: int = 0) -> Dataset:
    """The rows of a `click_log`, with Poisson counts whose mean is two."""
    rng = np.random.default_rng(seed)
    X = _clicks(rng, n, d, fields)
    means = np.exp(X @ (rng.normal(0, 2, d) * (rng.random(d) < 0.2)))
    return X, rng.poisson(2 * means / means.mean()).astype(float)


def corpus(n: int = 30_000, d: int = 500_000, seed: int = 0, tf_idf: bool = True) -> Dataset:
    """Documents of Zipf words: tf-idf in rows of unit norm, or the raw word counts."""
    rng = np.random.default_rng(seed)
    lengths = np.maximum(rng.lognormal(6.0, 0.6, n).astype(np.int64), 5)
    words = rng.permutation(d)[_zipf(rng, d, 1.05, int(lengths.sum()))]
    starts = np.concatenate([[0], np.cumsum(lengths)])
    counts = sp.csr_matrix((np.ones(words.size), words, starts), shape=(n, d))
    counts.sum_duplicates()
    idf = 1 + np.log((1 + n) / (1 + np.bincount(counts.indices, minlength=d)))
    X = counts.copy()
    X.data *= idf[X.indices]
    X = _unit_rows(X)
    truth = rng.normal(0, 30, d) * (rng.random(d) < 0.2)
    return X if tf_idf else counts, labels(rng, X @ truth, 0.5)


def write_libsvm(path: str, X: sp.csr_matrix, y: np.ndarray) -> None:
    """Writes one-based LIBSVM text whose values read back exactly."""
    with open(path, "w") as file:
        for i, label in enumerate(y):
            row = slice(X.indptr[i], X.indptr[i + 1])
            pairs = zip(X.indices[row].tolist(), X.data[row].tolist(), strict=True)
            file.write(f"{label:g} {' '.join(f'{j + 1}:{x!r}' for j, x in pairs)}\n")
