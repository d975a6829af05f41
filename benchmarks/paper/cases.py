"""The paper's problems, on stand-ins for its data or on any LIBSVM file."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import sagapp_jax as sagapp
from benchmarks import datasets
from benchmarks.workloads import Task, Workload

# The fields, and the columns for each training row.
CLICK_LOGS = {"avazu-like": (15, 1.0), "criteo-like": (39, 1.0), "kddb-like": (29, 1.5)}


@dataclasses.dataclass(frozen=True)
class Data:
    """Rows to train on, and a quarter as many that are held out. Labels are ±1."""

    name: str
    X: sp.csr_matrix
    y: np.ndarray
    test_X: sp.csr_matrix
    test_y: np.ndarray

    def accuracy(self, w: np.ndarray) -> float:
        return float(np.mean((self.test_X @ w > 0) == (self.test_y > 0)))

    def log_loss(self, w: np.ndarray) -> float:
        return float(np.logaddexp(0, -self.test_y * (self.test_X @ w)).mean())


def _split(name: str, X: sp.csr_matrix, y: np.ndarray) -> Data:
    held = np.arange(y.size) % 5 == 4  # A file may be sorted, so its end would not be typical.
    return Data(name, X[~held], y[~held], X[held], y[held])


def click_log(name: str, rows: int) -> Data:
    """One of `CLICK_LOGS`, with so many training rows."""
    fields, width = CLICK_LOGS[name]
    return _split(name, *datasets.click_log(rows + rows // 4, round(width * rows), fields))


def from_file(path: str | Path) -> Data:
    X, y = sagapp.load_libsvm(path)
    if (classes := np.unique(y).size) != 2:
        raise ValueError(f"{path} must have two classes, but has {classes}")
    return _split(Path(path).name.split(".")[0], X, np.where(y == y.max(), 1.0, -1.0))


class Case:
    """Logistic regression with penalties given times n. NumPy judges it, apart from the library."""

    def __init__(self, data: Data, l1_n: float = 0, l2_n: float = 0) -> None:
        workload = Workload(data.name, Task("logistic", l1_n, l2_n), data.X, data.y)
        self.name = f"{data.name}, {'ℓ1' if l1_n else 'ℓ2'}"
        self.n = data.y.size
        self.L = float(data.X.power(2).sum(axis=1).max()) / 4
        self.objective = workload.objective
        self.problem = sagapp.make_problem(data.X, data.y, l1=workload.l1, l2=workload.l2)

    @functools.cached_property
    def w(self) -> np.ndarray:
        """The best weights, whose objective is proved to be within a share 1e-8 of F*."""
        solution = sagapp.solve(self.problem, tol=1e-8)
        if not solution.converged:
            raise RuntimeError(f"F* of {self.name} is unknown. {solution.message}")
        return np.asarray(solution.w)

    @functools.cached_property
    def optimum(self) -> float:
        return self.objective(self.w)
