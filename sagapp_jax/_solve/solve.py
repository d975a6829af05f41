"""`solve`, the main job."""

import contextlib
import os
from typing import Any

import jax
import numpy as np
from jax import Array

from sagapp_jax._methods.method import Method, check_method
from sagapp_jax._methods.state import starting_point
from sagapp_jax._problem.placement import at_home, delivered
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import support
from sagapp_jax._solve import continuation, driver, identity, loop, summary
from sagapp_jax._solve.auto import auto
from sagapp_jax._solve.checkpoint import Checkpoint
from sagapp_jax._solve.fits import Fits, Job
from sagapp_jax._solve.progress import Bar
from sagapp_jax._solve.screening import screened
from sagapp_jax._solve.solution import Solution


@at_home
def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    tol: float = 1e-4,
    max_epochs: int = 10_000,
    key: Array | None = None,
    w0: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    trace: bool = False,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Minimises the problem's objective F, and proves how close it came.

    It works under `jit`, `vmap` and `grad`. Outside them it answers Ctrl-C. Failing to converge
    raises nothing: read `converged`, and `message` for the cause.

    Args:
        problem: From `make_problem`.
        method: By default `auto()`.
        tol: Stop when the duality gap is at most tol·F, and at most √tol of the decrease from the
            model with no weights. With no penalty, stop when no coordinate's slope promises to
            lower F by more than tol²·F, and a Newton step agrees if there is room for one.
        max_epochs: Stop after the steps have read this many times n rows.
        key: A JAX key. On a CPU, a given key and number of threads always give the same result. A
            GPU adds up sparse sums in no fixed order, so there runs agree only within their gaps.
        w0: The d starting weights, or an earlier `Solution`, whose intercept is then taken too.
            If it already meets the tolerance, it is returned as it is.
        backend: "native" (C++, for the CPU), "jax", or "auto" to choose by platform.
        threads: The most threads for the native back end, by default one for each core.
        batch_size: Has the default method sweep in plain JAX, with this many rows at once. Each
            batch also updates all the weights. By default a sweep there has 16 to 64 batches.
        trace: Whether to record the objective and the gap at each check, in `Solution.trace`.
        progress: Whether to show progress on standard error.
        checkpoint: A file in which to save the run as it goes, at its end and on Ctrl-C. If it
            exists, the run goes on from it, to the result that an unbroken one would give. `tol`
            and `max_epochs` may change in between. It cannot be used under a transformation.

    >>> from sagapp_jax import make_problem
    >>> problem = make_problem([[-1.0], [0.0], [1.0]], [-1, 0, 1], loss="squared", l1=0.1)
    >>> round(float(solve(problem, tol=1e-6).w[0]), 2)
    0.85
    """
    method = auto() if method is None else method
    check_method(method, problem, batch_size is not None and support.BATCHES)
    request, traced = driver.request(
        problem,
        (method, w0),
        tol=tol,
        max_epochs=max_epochs,
        key=key,
        backend=backend,
        threads=threads,
        progress=progress,
        batch_size=batch_size,
        trace=trace,
    )
    start, file = starting_point(problem, w0), None
    if checkpoint is not None:
        support.check(support.CHECKPOINT, *problem.features, traced and support.TRANSFORMED)
        run = identity.describe(problem, request.key, start, batch_size)
        file = Checkpoint(checkpoint, problem, method, run, request.backend)
        problem, request = (
            file.problem,
            file.with_its_threads(request) if threads is None else request,
        )
    if traced:
        return driver.run_traced(problem, request, method, start)
    free = file is None and method.adaptive and request.backend.name == "native" and not trace
    free = free and summary.suits(problem)
    best = _from_summary(problem, method, request, start, progress) if free else None
    best = best or _from_rows(problem, method, request, start, progress, file)
    if best.trace is not None:
        recorded = ~np.isnan(best.trace.epochs)
        used = jax.tree.map(lambda column: np.asarray(column)[recorded], best.trace)
        best = best.replace(trace=jax.device_put(used))
    return delivered(best)


def _from_rows(
    problem: Problem,
    method: Method,
    request: loop.Request,
    start: Any,
    progress: bool,
    file: Checkpoint | None = None,
) -> Solution:
    screen, d = None, problem.shape[1]
    if method.adaptive and (file is None or file.may_screen):
        l1, threads = np.asarray(problem.penalty.l1), request.backend.threads
        if screen := screened(problem.centred(), l1, start[0], threads):
            problem, start = screen.problem, screen.narrowed(start)
    problem, start = driver.shared(problem, request, method, start)
    search = file and file.start(problem, request, start, screen)
    best = driver.run_in_stretches(problem, method, request, start, d, progress, file, search)
    return best.replace(w=screen.widened(best.w)) if screen else best


def _from_summary(
    problem: Problem, method: Method, request: loop.Request, start: Any, progress: bool
) -> Solution | None:
    """None if there is no summary, if it proves too little, or if the start may be the answer."""
    penalty, tol = problem.penalty, float(request.tol)
    terms: Any = {"l1": penalty.l1, "l2": penalty.l2}
    terms |= {"group_l1": penalty.groups.strength} if penalty.groups else {}
    job = Job(problem.centred(), {name: np.asarray(x)[None] for name, x in terms.items()}, start)

    def solver(short: Job, tol: float) -> Fits | None:
        finer = request.replace(tol=np.float64(tol))
        if (fits := continuation.at_once(short, finer)) and len(fits.w):
            return fits
        end = _from_rows(short.problem, method, finer, short.start, progress=False)
        fits = Fits.of(jax.tree.map(lambda x: np.asarray(x)[None], end))
        return fits if fits.converged.all() and not np.array_equal(end.w, start[0]) else None

    fits = summary.by_summary(job, tol, request.backend.threads, solver)
    if not (fits and len(fits.w)):
        return None
    best = fits.first(problem)
    if progress:  # It was over too soon to show more than its end.
        with contextlib.closing(Bar()) as bar:
            bar.show(best, tol)
    return best
