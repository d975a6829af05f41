"""Paths by the native continuation, each on a thread. The loop takes over where one ends early."""

import collections
import concurrent.futures
import itertools
import math
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np

from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import Rows
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._primitives.continuation import ColumnCopy, PathPlan, SharedCopy
from sagapp_jax._solve import history, interrupt, loop, summary
from sagapp_jax._solve.fits import Fits, Job, count_leading, in_turn, reaches
from sagapp_jax._solve.screening import MOST_ENTRIES_TO_COPY
from sagapp_jax._solve.solution import Status
from sagapp_jax._solve.walk import Report

_BYTES_FOR_A_MARGIN, _SPARE_BYTES = 80, 2**28  # Of one path, and for all beyond the data's size.
_HEAVIER = 2.5  # A fold's rows may weigh so many times those of the first path.
_WIDEST_RIDGE = 2048  # The most weights for which the kernel keeps a Gram matrix.
# The paths of so small a summary are mostly Python, for whose lock threads would only wait.
_FEW_COLUMNS, _FEW_ENTRIES = 32, 2**20
_POLL = 0.1  # Seconds between two looks at the progress.


def leading(
    jobs: Iterable[Job], request: loop.Request, report: Report | None
) -> Generator[tuple[Job, Fits | None], None, None]:
    """Each job in turn, with its fits for as many penalties as were proved. Jobs differ only in
    their rows' weights, their penalties' strengths and their starts."""
    jobs = iter(jobs)
    first = next(jobs)
    jobs = itertools.chain([first], jobs)
    if not _suits(first, request):
        yield from ((job, None) for job in jobs)
        return
    problem, paths = first.problem, _Paths(first, request)
    slight = problem.shape[1] <= _FEW_COLUMNS and problem.rows.size <= _FEW_ENTRIES
    if slight and summary.suits(problem) and not report:
        yield from ((job, paths.follow(job)) for job in jobs)
        return
    state = _BYTES_FOR_A_MARGIN * problem.shape[0] * math.prod(problem.margin_shape)
    room = (problem.rows.size * problem.dtype.itemsize + _SPARE_BYTES) // state
    lanes, shown = max(min(request.backend.threads, room), 1), 0
    pool = concurrent.futures.ThreadPoolExecutor(lanes)
    started = ((job, pool.submit(paths.follow, job)) for job in jobs)
    try:
        waiting = collections.deque(itertools.islice(started, 2 * lanes))
        while waiting:
            job, future = waiting.popleft()
            running = True
            while running:
                running = not concurrent.futures.wait([future], _POLL).done
                paths.stop[0] = _is_asked_to_stop()
                if report and (done := paths.done()) > shown:
                    report(done - shown, None)
                    shown = done
            waiting.extend(itertools.islice(started, 1))
            yield job, future.result()
    finally:
        paths.stop[0] = 1
        pool.shutdown(cancel_futures=True)


def at_once(job: Job, request: loop.Request) -> Fits | None:
    """For a job so small that it needs no thread, progress or Ctrl-C. None if it does not suit."""
    if not _suits(job, request):
        return None
    return _Paths(job, request).on_own_copy(job, float(request.tol))


def _is_asked_to_stop() -> bool:
    return (supervisor := interrupt.SUPERVISOR.get()) is not None and supervisor.asked


def _suits(job: Job, request: loop.Request) -> bool:
    problem, (l1, l2) = job.problem, (job.strengths[name][0] for name in ("l1", "l2"))
    rows, loss, penalty = problem.rows, problem.loss, problem.penalty
    size = problem.shape[1] * math.prod(problem.margin_shape)
    conditions = (
        request.backend.name == "native" and Tuning().newton,
        type(rows) in (Rows, Dense) and rows.size <= MOST_ENTRIES_TO_COPY,
        not loss.kinked and (loss.coupled or not loss.margin_shape),
        penalty.groups is None and penalty.conic and penalty.ridges is None,
        penalty.factors is None or np.asarray(penalty.factors).any(),
        # With no zeros to skip and no room for a Gram matrix, sweeps of the rows are faster.
        l1 > 0 or (l2 > 0 and size <= _WIDEST_RIDGE),
        # These two need more of the certificate than the continuation has.
        problem.collinear is None and request.tol >= 100 * np.finfo(problem.dtype).eps,
    )
    return all(conditions)


class _Paths:
    """What the threads share."""

    def __init__(self, first: Job, request: loop.Request) -> None:
        self.stop, self._counts = np.full(1, _is_asked_to_stop(), np.int32), list[np.ndarray]()
        self._first, self._request = first, request
        self._copy = first.columns or SharedCopy()

    def done(self) -> int:
        return sum(int(count[0]) for count in self._counts)

    def follow(self, job: Job) -> Fits | None:
        tol, threads = float(self._request.tol), self._request.backend.threads
        return in_turn(
            job,
            lambda x: summary.by_summary(x, tol, threads, self.on_own_copy),
            lambda x: self._proved(self._shared_copy(), x, tol),
        )

    def on_own_copy(self, job: Job, tol: float) -> Fits:
        return self._proved(ColumnCopy(job.problem, 0), job, tol)

    def _shared_copy(self) -> ColumnCopy:
        """It leaves out what safe screening does. The kernel checks that no slope can reach l1."""
        problem = self._first.problem
        slope = _HEAVIER * problem.loss.greatest_slope * float(np.max(np.asarray(problem.weights)))
        least = float(np.min(self._first.strengths["l1"])) * problem.shape[0] / slope
        # Hardly any column of a dense table is so small, and a whole copy serves any penalty.
        return self._copy.of(problem, 0 if problem.is_dense else least)

    def _proved(self, copy: ColumnCopy, job: Job, tol: float) -> Fits:
        self._counts.append(done := np.zeros(1, np.int32))
        l1, l2, dtype = job.strengths["l1"], job.strengths["l2"], job.problem.dtype
        count = count_leading((l1 > 0) | (l2 > 0))  # With neither there is no gap.
        limits = tol, float(self._request.max_epochs)
        along = l1[:count], l2[:count], reaches(job.strengths)[:count]
        held = job.held, np.asarray(job.held_weights, dtype)
        plan = PathPlan(*along, *limits, *job.start, *held, self.stop, done)
        ends = copy.follow(job.problem, plan)
        goal = history.goal(tol, ends.objective, ends.at_zero, ends.rounding, np)
        proved = ends.gap <= goal
        if job.start[0] is not None:  # The loop leaves alone a start that is already the answer.
            proved[:1] &= (ends.start - ends.objective > goal)[:1] | job.resumed
        done[0] = count_leading(proved)
        losses = ends.held_loss / (held[1].sum(dtype=np.float64) or np.nan)
        fields: Any = {
            name: getattr(ends, name).astype(dtype) for name in ("objective", "gap", "epochs")
        }
        fields |= {"converged": proved, "status": np.full(proved.size, Status.CONVERGED, np.int32)}
        fields = {name: x[:, None] for name, x in (fields | {"held_loss": losses}).items()}
        fields |= {"w": ends.w, "intercept": ends.intercept.astype(dtype), "columns": ends.columns}
        return Fits(**fields, trace=None).leading(proved)
