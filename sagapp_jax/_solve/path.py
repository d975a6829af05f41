"""Regularisation paths."""

from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sagapp_jax._methods.state import starting_point
from sagapp_jax._problem.placement import anywhere, at_home
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve import driver, loop
from sagapp_jax._solve.auto import auto
from sagapp_jax._solve.grid import Strengths, make_grid, part, suited
from sagapp_jax._solve.screening import screened
from sagapp_jax._solve.solution import Solution
from sagapp_jax._solve.summary import Summary, summarised
from sagapp_jax._solve.walk import Report, reporting, walk


class Path(Solution):
    """What `solve_path` returns: a `Solution` whose fields have a leading axis, and the penalties.

    Attributes:
        l1: The l1 of each solution.
        l2: The l2 of each.
        group_l1: The group_l1 of each, or None if the problem has no groups.
    """

    l1: Array
    l2: Array
    group_l1: Array | None = None

    __repr__ = Solution.__repr__


@at_home
def solve_path(
    problem: Problem,
    l1: int | ArrayLike | None = None,
    *,
    l2: ArrayLike | str | None = None,
    group_l1: int | ArrayLike | None = None,
    min_ratio: float | None = None,
    tol: float = 1e-4,
    max_epochs: int = 10_000,
    key: Array | None = None,
    w0: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Path:
    """Solves for each of several penalties in turn, from where the last one ended.

    Each solution has its own gap and status. Go from strong penalties to weak ones: a solve then
    screens out the columns whose last slopes are below its l1, and its gap covers them all. Very
    wide data is first copied without the columns that are provably too rare for any weight, if the
    loss's slope has a bound. For the squared loss, a tall dense table is read once,
    into its Gram matrix.

    Args:
        problem: From `make_problem`.
        l1: The values, or how many to space evenly in the logarithm from `l1_max` downwards. By
            default 20, unless the path is of `l2` or `group_l1`. The problem's l1 then holds.
        l2: One value, or one for each solution, by default the problem's. A list on its own is a
            path of l2. So is "auto": 20 values, from where the weights can take 1% off F.
        group_l1: One value, or one for each. If `l1` is left out, it may be a count too, which is
            20 by default for a problem with groups.
        min_ratio: The last value over the first, if they are not listed. By default 1e-3, or 1e-6
            for l2.
        tol: As in `solve`, for each value. So are the remaining arguments.

    >>> from sagapp_jax import make_problem
    >>> problem = make_problem([[1.0], [-1.0]], [3, -1], loss="squared")
    >>> [round(float(w), 2) for w in solve_path(problem, [2, 1, 0.5], tol=1e-6).w[:, 0]]
    [0.0, 1.0, 1.5]
    """
    problem = problem.centred()
    options: Any = {"backend": backend, "threads": threads}
    strengths = make_grid([problem], l1, l2, group_l1, min_ratio, **options).strengths
    problem, settings = suited(problem, strengths), {"key": key, "progress": progress, **options}
    request, traced = driver.request(
        problem, (strengths, w0), tol=tol, max_epochs=max_epochs, **settings
    )
    start = starting_point(problem, w0)
    if traced:
        solutions = _scanned(problem, request, start, strengths)
    else:
        with reporting(progress, strengths["l1"].size) as report:
            solutions = solved(problem, request, start, strengths, report)
        solutions = jax.device_put(solutions, may_alias=True)
    return Path(**vars(solutions), **jax.device_put(strengths))


@anywhere
def _scanned(problem: Problem, request: loop.Request, start: Any, strengths: Strengths) -> Solution:
    def body(start: Any, penalty: Any) -> tuple[Any, Solution]:
        end = driver.run_traced(problem.with_penalty(**penalty), request, auto(), start)
        return jax.lax.stop_gradient((end.w, end.intercept)), end

    fixed, start = jax.lax.stop_gradient((problem, start))
    first = loop.start(fixed, auto(), request, *start)
    start = first.point.w, first.history.start.intercept
    return jax.lax.scan(body, start, strengths)[1]


def solved(
    problem: Problem, request: loop.Request, start: Any, strengths: Strengths, report: Report | None
) -> Solution:
    """The path of a centred problem that is not traced, in NumPy's arrays."""
    if summary := summarised(problem, tol=float(request.tol), **strengths):
        return _from_summary(summary, problem, request, start, strengths, report)
    if screen := screened(problem, strengths["l1"], start[0], request.backend.threads):
        ends = walk(screen.problem, request, screen.narrowed(start), strengths, report)
        return ends.replace(w=screen.widened(ends.w, axis=1))
    return walk(problem, request, start, strengths, report)


def _from_summary(
    summary: Summary,
    problem: Problem,
    request: loop.Request,
    start: Any,
    strengths: Strengths,
    report: Report | None,
) -> Solution:
    """The penalties that the summary cannot vouch for go on from it with the rows."""
    first, finer = part(strengths, slice(summary.doubts.size)), request.replace(tol=request.tol / 2)
    ends = walk(summary.problem, finer, (start[0], None), first, report)
    ends = summary.restored(ends, float(request.tol))
    if (count := len(ends.w)) == strengths["l1"].size:
        return ends
    if count:
        start = ends.w[-1], ends.intercept[-1] if problem.fit_intercept else None
    rest = walk(problem, request, start, part(strengths, slice(count, None)), report)
    return jax.tree.map(lambda *each: np.concatenate(each), ends, rest)
