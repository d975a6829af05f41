"""The fits of a search: a fold as weights, its path without the unused columns, and its margins."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import scipy.sparse as sp
from jax import Array

from sagapp_jax._data import host
from sagapp_jax._data.aligned import extended
from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import Rows
from sagapp_jax._data.shards import Shards
from sagapp_jax._primitives import linear
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._problem.losses.base import Loss
from sagapp_jax._problem.placement import anywhere
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve.solution import Solution
from sagapp_jax._tracing.programs import program

_MARGINS_AT_ONCE, _LOSSES_AT_ONCE = 2**22, 2**14


class Fits(Solution):
    """Paths of one or more problems through the same penalties, in NumPy's arrays.

    `w` is (values, columns, scores), for only the `columns` that have any weight. `intercept` is
    (values, scores), and the rest are (values, problems).
    """

    columns: Any

    __repr__ = Solution.__repr__

    @staticmethod
    def of(path: Solution) -> "Fits":
        path = jax.tree.map(lambda x: x.reshape(*x.shape[: 1 + (x is path.w)], -1), path)
        columns = np.flatnonzero(path.w.any(axis=0).any(axis=1))
        return Fits(**vars(path) | {"w": path.w[:, columns]}, columns=columns)

    @staticmethod
    def joined(parts: Sequence["Fits"], axis: int) -> "Fits":
        """Further values go on axis 0, and further problems on axis -1."""
        if len(parts) == 1:
            return parts[0]
        columns = np.unique(np.concatenate([each.columns for each in parts]))
        parts = [each.replace(w=each.on(columns), columns=None) for each in parts]
        return jax.tree.map(lambda *x: np.concatenate(x, axis), *parts).replace(columns=columns)

    def on(self, columns: np.ndarray) -> np.ndarray:
        """The weights of these sorted columns, which must include its own."""
        w = np.zeros((len(self.w), columns.size, self.w.shape[2]), self.w.dtype)
        w[:, columns.searchsorted(self.columns)] = self.w
        return w

    def at(self, index: Any) -> "Fits":
        """For a slice or a list of the values."""
        chosen = jax.tree.map(lambda x: x[index], self.replace(columns=None))
        return chosen.replace(columns=self.columns)


def row_weights(problem: Problem) -> np.ndarray:
    return np.broadcast_to(np.asarray(problem.weights), problem.shape[0])


def reweighted(problem: Problem, weights: np.ndarray) -> Problem:
    """It shares the data and the penalty, whose scales stay those of all the rows."""
    return problem.replace(weights=_like(problem, weights / weights.mean(dtype=np.float64)))


def against_rest(problem: Problem, signs: np.ndarray, weights: Any = None) -> Problem:
    """A binary problem with the labels ±1 of another class, and perhaps other weights."""
    problem = problem.replace(labels=_like(problem, signs))
    return problem if weights is None else reweighted(problem, weights)


def _like(problem: Problem, by_row: np.ndarray) -> Any:
    by_row = np.asarray(by_row, problem.dtype)
    on_mesh = isinstance(problem.rows, Shards)
    return jax.device_put(by_row, problem.labels.sharding if on_mesh else None)


def margins(problem: Problem, backend: Backend, fits: Fits, rows: Any) -> Iterator[np.ndarray]:
    """Yields (values, rows, scores) for a few values at a time, with no offset."""
    problem, (count, _, scores) = problem.uncentred(), fits.w.shape
    if type(problem.rows) not in (Rows, Dense):
        yield from (_by_passes(problem, backend, fits.at([k]), rows) for k in range(count))
        return
    X = _taken(jax.tree.map(np.asarray, problem.rows), rows, fits.columns)
    step = max(_MARGINS_AT_ONCE // (problem.shape[0] * scores), 1)
    for first in range(0, count, step):
        w, intercept = fits.w[first : first + step], fits.intercept[first : first + step]
        product = X @ np.hstack(w, dtype=np.float64)  # type: ignore[call-overload]
        yield product.reshape(len(rows), len(w), scores).swapaxes(0, 1) + intercept[:, None]


def _taken(matrix: Rows | Dense, rows: np.ndarray, columns: np.ndarray) -> Any:
    if isinstance(matrix, Dense):
        return matrix.matrix()[np.ix_(rows, columns)]
    lengths, indices, values = host.entries(matrix, rows)
    ends, shape = np.cumsum(np.pad(lengths, (1, 0)), dtype=np.int32), (len(rows), matrix.shape[1])
    return sp.csr_array((values, indices.view(np.int32), ends), shape)[:, columns]


def _by_passes(problem: Problem, backend: Backend, fit: Fits, rows: np.ndarray) -> np.ndarray:
    """For rows that only the primitives can read: those in blocks, or on a mesh."""
    w, intercept = fit.on(np.arange(problem.shape[1]))[0], fit.intercept[0]
    models = [(w, intercept)] if problem.margin_shape else zip(w.T, intercept, strict=True)
    return np.column_stack([np.asarray(_pass(problem, backend, *x))[rows] for x in models])[None]


_pass = anywhere(program(linear.margins))


def losses(problem: Problem, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The loss of each of these rows for each value, from what `margins` gave."""
    problem, shape = problem.uncentred(), z.shape[:2]
    z = z.reshape(*shape, *problem.margin_shape)
    z = z if problem.offset is None else z + np.asarray(problem.offset)[rows]
    z = np.asarray(z, problem.dtype).reshape(-1, *problem.margin_shape)
    y, step = np.tile(np.asarray(problem.labels)[rows], shape[0]), _LOSSES_AT_ONCE
    blocks = ([extended(x[k : k + step], step) for x in (z, y)] for k in range(0, y.size, step))
    values = [_values(a, b, loss=problem.loss) for a, b in blocks]  # One shape, one program.
    return np.concatenate(values, dtype=np.float64)[: y.size].reshape(shape)


@functools.partial(program, static_argnames="loss")
def _values(z: Array, y: Array, loss: Loss) -> Array:
    return loss.value(z, y)
