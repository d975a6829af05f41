"""LIBLINEAR in this process and with no intercept, for the benchmarks of single methods."""

import dataclasses
import importlib
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from benchmarks.workloads import PAPER, Task, Workload

THREADS = len(os.sched_getaffinity(0))


@dataclasses.dataclass(frozen=True)
class Peer:
    """`fit(X, workload, effort)` returns the weights. An effort is a tolerance or a count."""

    name: str
    module: str
    tasks: Sequence[Task]  # One example of each kind that it solves.
    fit: Callable[[Any, Workload, Any], np.ndarray]
    first_effort: float
    layout: str = "csr"

    def next_effort(self, effort: float, room: float, far: bool) -> float | None:
        """The next tolerance. A count could use `room`, the cap over the last fit's time."""
        return effort / (10 if effort > 2e-3 else 10**0.5) if effort > 2e-12 else None

    def missing(self) -> str | None:
        """Why it cannot be imported, if so."""
        try:
            importlib.import_module(self.module)
        except (ImportError, OSError) as error:
            return str(error)
        return None


def _liblinear(X: Any, work: Workload, tolerance: float) -> np.ndarray:
    from liblinear import liblinearutil as ll

    options = f"-s 6 -c {1 / work.task.l1_n!r} -e {tolerance!r} -q"
    if hasattr(ll.parameter, "nr_thread") and X.nnz > 100_000:
        options += f" -m {THREADS}"
    model = ll.train(ll.problem(work.y, X), ll.parameter(options))
    return np.ctypeslib.as_array(model.w, (X.shape[1],)) * model.get_labels()[0]


PEERS = [Peer("LIBLINEAR -s 6", "liblinear.liblinearutil", [PAPER], _liblinear, 0.1)]
