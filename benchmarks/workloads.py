"""The problems that the benchmarks solve, and an objective that owes nothing to the library."""

import dataclasses
import functools
import lzma
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks import datasets

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
_REAL_FILES = ["heart_scale", "rcv1_small.train.xz", "sofia_demo.train.xz", "agaricus.txt.train.xz"]
_REAL_FILES += ["a9a.xz", "w8a.xz", "flights.xz"]


@dataclasses.dataclass(frozen=True)
class Task:
    """A loss and its penalties, which are given times n."""

    loss: str
    l1_n: float = 0
    l2_n: float = 0

    def __str__(self) -> str:
        kind = "lasso" if self.loss == "squared" else "l1" if self.l1_n else "l2"
        return f"{kind} {self.l1_n or self.l2_n:g}"


@dataclasses.dataclass(frozen=True)
class Workload:
    """A task on a data set."""

    data: str
    task: Task
    X: sp.csr_matrix
    y: np.ndarray

    @property
    def l1(self) -> float:
        return self.task.l1_n / self.y.size

    @property
    def l2(self) -> float:
        return self.task.l2_n / self.y.size

    def objective(self, w: np.ndarray) -> float:
        z = self.X @ w
        logistic = self.task.loss == "logistic"
        losses = np.logaddexp(0, -self.y * z) if logistic else (z - self.y) ** 2 / 2
        return float(losses.mean() + self.l1 * np.abs(w).sum() + self.l2 / 2 * np.sum(w * w))


PAPER, WEAK, STRONG = (Task("logistic", l1_n) for l1_n in (2.5, 0.1, 100))
RIDGE, LASSO = Task("logistic", l2_n=1), Task("squared", 2.5)
ALL_TASKS = (PAPER, WEAK, STRONG, RIDGE, LASSO)


def _real(path: Path, binary: bool = True) -> datasets.Dataset:
    from sklearn.datasets import load_svmlight_file

    with (lzma.open if path.suffix == ".xz" else open)(path, "rb") as file:
        X, y = load_svmlight_file(file)
    X = sp.csr_matrix((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape)
    return X, np.where(y == y.max(), 1.0, -1.0) if binary else y


Source = tuple[str, Callable[[], datasets.Dataset], tuple[Task, ...]]


def _sources(rows: int, real_data: Path) -> Iterator[Source]:
    """The smallest come first, so that results begin to appear at once."""
    if real_data.is_dir():
        yield "abalone", functools.partial(_real, real_data / "abalone_scale.xz", False), (LASSO,)
        for file in _REAL_FILES:
            yield file.split(".")[0], functools.partial(_real, real_data / file), ALL_TASKS
    else:
        print(f"Skipping the real data sets: there is no folder {real_data}")
    l1_tasks, documents = (PAPER, WEAK, STRONG), rows * 3 // 100
    yield "tf-idf", lambda: datasets.corpus(documents, rows // 2), ALL_TASKS
    yield "word counts", lambda: datasets.corpus(documents, rows // 2, tf_idf=False), (PAPER,)
    yield "avazu-like", lambda: datasets.click_log(rows, rows), ALL_TASKS
    yield "criteo-like", lambda: datasets.click_log(rows, rows, 39), l1_tasks
    yield "kddb-like", lambda: datasets.click_log(rows, rows * 3 // 2, 29), l1_tasks


def workloads(
    wanted: Callable[[str], bool], rows: int = 1_000_000, real_data: Path = REAL_DATA
) -> Iterator[Workload]:
    """Yields each workload whose name, such as "a9a l1 2.5", is wanted."""
    for name, load, tasks in _sources(rows, real_data):
        chosen = [task for task in tasks if wanted(f"{name} {task}")]
        if chosen:
            X, y = load()
            yield from (Workload(name, task, X, y) for task in chosen)
