"""Runs the loop: at once inside a transformation, and otherwise in stretches."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sagapp_jax._data.aligned import extended
from sagapp_jax._data.on_devices import at_hand
from sagapp_jax._methods.method import Method
from sagapp_jax._primitives import backend as backends
from sagapp_jax._primitives.sampling import key_words
from sagapp_jax._problem.padding import padded
from sagapp_jax._problem.placement import anywhere
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import checks
from sagapp_jax._solve import derivative, interrupt, loop
from sagapp_jax._solve.checkpoint import Checkpoint
from sagapp_jax._solve.history import Start
from sagapp_jax._solve.progress import Bar
from sagapp_jax._solve.solution import RUNNING, Solution
from sagapp_jax._tracing.programs import program, quick_program

_MOST_EPOCHS = 10**7  # float32 still counts these exactly.
_LONGEST_TRACE = 4096
_ENTRIES_IN_A_STRETCH = {"native": 3e7, "auto": 3e7, "jax": 3e5}
_LONG_STRETCH = 64  # In so many epochs, the default method mostly ends.
_LONGEST_WAIT = 8  # Stretches that such a first call may take, or one that nobody watches.

_proceed_traced = program(loop.proceed)  # Under `vmap` alone, a donated buffer can go unused.
_proceed_now = quick_program(loop.proceed, donate_argnames="search")


def request(
    problem: Problem,
    others: Any,
    *,
    tol: Any,
    max_epochs: Any,
    key: Any,
    backend: str,
    threads: int | None,
    progress: bool,
    batch_size: int | None = None,
    trace: bool = False,
) -> tuple[loop.Request, bool]:
    """Checks the caller's options. Also says whether they, or the `others`, are traced."""
    max_epochs = checks.count("max_epochs", max_epochs)
    xp: Any = jnp if checks.is_traced(max_epochs) else np
    words: Any = np.zeros(2, np.uint32) if key is None else at_hand(key_words(key))
    traced = checks.is_traced(problem, others, tol, max_epochs, words)
    traced = traced or checks.in_transformation()
    checked = loop.Request(
        tol=checks.non_negative("tol", tol, problem.dtype),
        max_epochs=xp.minimum(1.0 * max_epochs, _MOST_EPOCHS).astype(problem.dtype),
        key=words,
        backend=backends.choose(problem, backend, threads, traced, batch_size),
        trace_length=_LONGEST_TRACE if trace else 0,
        report=bool(progress) and traced,
    )
    return checked, traced


@anywhere
def run_traced(problem: Problem, request: loop.Request, method: Method, start: Any) -> Solution:
    problem = problem.centred() if method.adaptive else problem.uncentred()
    return derivative.differentiable(_run_at_once, problem, request, method, start)


def _run_at_once(problem: Problem, request: loop.Request, method: Method, start: Any) -> Solution:
    problem = request.backend.prepared(method.view(problem, request.backend))
    search = loop.start(problem, method, request, *start)
    search = _proceed_traced(problem, request, search, problem.dtype.type(np.inf))
    if start[0] is None:
        return search.best
    return _or_start(search.best, search.history.start, start[0], jnp)


def _or_start(best: Solution, start: Start, w0: Any, xp: Any) -> Solution:
    """A start that meets the tolerance is the answer, so that refitting a model leaves it alone."""
    objective = xp.where(start.suffices, start.objective, best.objective)
    return best.replace(
        w=xp.where(start.suffices, w0, best.w),
        intercept=xp.where(start.suffices, start.intercept, best.intercept),
        objective=objective,
        gap=best.gap + xp.maximum(objective - best.objective, 0),
    )


def shared(
    problem: Problem, request: loop.Request, method: Method, start: Any
) -> tuple[Problem, Any]:
    """The problem and the start, in sizes for which a program may already be compiled."""
    generous = request.backend.name == "native"
    problem = padded(
        method.view(problem, request.backend), generous=generous, same_shape=not method.adaptive
    )
    problem = request.backend.prepared(problem)
    return problem, (None if start[0] is None else extended(start[0], problem.shape[1]), start[1])


def answer(search: loop.Search, w0: Any, d: int) -> Solution:
    """The solution, without its padding. `w0` is as `shared` gave it."""
    best = search.best
    if w0 is not None and np.asarray(search.history.start.suffices):
        best = _or_start(jax.device_get(best), jax.device_get(search.history.start), w0, np)
    return _unpadded(best, d)


def _unpadded(best: Solution, d: int) -> Solution:
    return best if best.w.shape[0] <= d else best.replace(w=np.asarray(best.w)[:d])


def stretch_length(problem: Problem, request: loop.Request) -> Any:
    """The epochs after which to return to Python, for Ctrl-C and progress."""
    n, d = problem.shape
    work = problem.rows.size + 16 * n + d
    entries = _ENTRIES_IN_A_STRETCH[request.backend.name]
    return problem.dtype.type(max(entries / work, 1))


def run_in_stretches(
    problem: Problem,
    method: Method,
    request: loop.Request,
    start: Any,
    d: int,
    progress: bool,
    checkpoint: Checkpoint | None = None,
    search: Any = None,
) -> Solution:
    """Returns to Python every so often. Where it does so has no effect on the result.

    It goes on from the checkpoint's `search`, or else from the `start`. The answer has d weights.
    """
    stretch = stretch_length(problem, request)
    first = max(stretch, problem.dtype.type(_LONG_STRETCH))
    # A small fit is one call. Any other would only have a second loop to compile.
    small = method.adaptive and request.backend.name == "native"
    supervisor = interrupt.SUPERVISOR.get()
    small &= not (supervisor and supervisor.asked)
    if search is None and small and first <= _LONGEST_WAIT * stretch:
        end = loop.start_and_proceed(problem, method, request, start, first)
        over = _status(end.best) != RUNNING and not progress
        if supervisor:
            supervisor.under_way = True
        if over and (start[0] is None or not np.asarray(end.start_suffices)):
            return _unpadded(end.best, d)
        search = end.search()
    elif search is None:
        search = loop.start_now(problem, method, request, *start)
    if not (progress or checkpoint or supervisor):
        stretch *= _LONGEST_WAIT  # Each call must fault in the pages of its temporaries.
    return answer(_continued(problem, request, search, stretch, progress, checkpoint), start[0], d)


def _status(best: Solution) -> int:
    return np.asarray(best.status.block_until_ready()).item()  # Ctrl-C can end this wait.


def _continued(
    problem: Problem,
    request: loop.Request,
    search: loop.Search,
    stretch: Any,
    progress: bool,
    checkpoint: Checkpoint | None,
) -> loop.Search:
    bar = Bar() if progress else None
    try:
        with interrupt.watched(defer=checkpoint is not None) as stop:
            running = _status(search.best) == RUNNING
            if bar and np.asarray(search.checks):
                bar.show(search.best, float(request.tol))
            while running and not (
                checkpoint.in_any_process(stop.asked) if checkpoint else stop.asked
            ):
                search = _proceed_now(problem, request, search, stretch)
                running, stop.under_way = _status(search.best) == RUNNING, True
                if bar:
                    bar.show(search.best, float(request.tol))
                if checkpoint and checkpoint.is_due():
                    checkpoint.save(search)
            if checkpoint:
                checkpoint.save(search)
        if running:  # It was asked to stop, and its last round is yet to be checked.
            last = request.replace(max_epochs=problem.dtype.type(0))
            search = _proceed_now(problem, last, search, stretch)
        return search
    finally:
        if bar:
            bar.close()
