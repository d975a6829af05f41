"""One fit, for a process of its own. Each yields what it has found so far."""

import dataclasses
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks import measure
from benchmarks.large import files
from benchmarks.race.peers import THREADS
from sagapp_jax._files.store import Store

Run = dict[str, Any]


def ours(path: Path, l1: float, memory: int | None = None) -> Iterator[Run]:
    """From the file to the default certificate. A stream drops each block from the page cache."""
    import jax

    import sagapp_jax as sagapp

    jax.config.update("jax_enable_x64", True)
    sagapp.solve(sagapp.make_problem([[1.0], [2.0]], [0, 1], l1=0.1))
    runtime = measure.resident()
    problem, loading = measure.timed(lambda: sagapp.make_problem(path, l1=l1, memory=memory))
    if memory:
        problem = problem.replace(rows=dataclasses.replace(problem.rows, uncached=True))
        files.forget(path)
    end, solving = measure.timed(lambda: sagapp.solve(problem, trace=True))
    assert end.converged, end
    peak = measure.resident(peak=True)
    data = sum(leaf.nbytes for leaf in jax.tree.leaves(problem.rows))
    run = {"loading": loading, "solving": solving, "runtime": runtime, "peak": peak, "data": data}
    run |= {"state": _state(problem), "checks": end.trace.gap.size}
    yield run | {name: float(getattr(end, name)) for name in ("epochs", "objective", "gap")}


def _state(problem: Any) -> int:
    """The labels, and all that the solver carries from round to round."""
    import jax

    from sagapp_jax._methods.tuning import Tuning
    from sagapp_jax._solve import driver, loop
    from sagapp_jax._solve.auto import Auto

    options: Any = {"key": None, "backend": "auto", "threads": None, "progress": False}
    request, _ = driver.request(problem, None, tol=0, max_epochs=0, **options)
    search = jax.eval_shape(loop.start, problem, Auto(Tuning()), request, None, None)
    return sum(x.size * x.dtype.itemsize for x in jax.tree.leaves((search, problem.labels)))


def liblinear(path: Path, l1: float) -> Iterator[Run]:
    """`-s 6` at its default tolerance. Its matrix is built before the clock starts."""
    from liblinear import liblinear as raw
    from liblinear import liblinearutil as ll

    store = Store(path)
    n, d = store.shape
    # Each row is (index, value) nodes from one and then an end mark.
    problem = ll.problem(store.labels(), sp.csr_matrix((n, d)))
    nodes, done, starts = np.empty(store.entries + n, raw.feature_node), 0, []
    for X, y in store.matrices():
        own = nodes[done : done + X.nnz + y.size]
        own["index"] = np.insert(X.indices + 1, X.indptr[1:], -1)
        own["value"] = np.insert(X.data, X.indptr[1:], 0)
        starts.append(done + X.indptr[:-1].astype(np.int64) + np.arange(y.size))
        done += own.size
    pointers = np.ctypeslib.as_array(raw.cast(problem.x, raw.POINTER(raw.c_size_t)), (n,))
    pointers[:] = nodes.ctypes.data + nodes.itemsize * np.concatenate(starts)
    problem.x_space, starts = None, []
    options = f"-s 6 -c {1 / (l1 * n)!r} -q"
    options += f" -m {THREADS}" if hasattr(ll.parameter, "nr_thread") else ""
    yield {"needs": 2 * nodes.nbytes}
    start = time.perf_counter()
    model = raw.toPyModel(raw.liblinear.train(problem, ll.parameter(options)))
    run = {"solving": time.perf_counter() - start, "peak": measure.resident(peak=True)}
    yield run
    w = np.ctypeslib.as_array(model.w, (d,)) * model.get_labels()[0]
    yield run | {"objective": files.objective(path, w, l1)}
