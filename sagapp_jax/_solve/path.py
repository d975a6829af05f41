"""Regularisation paths."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sagapp_jax import _checks, _limits
from sagapp_jax._methods.state import starting_point
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._problem.problem import Problem, check_problem
from sagapp_jax._programs import program, quick_program
from sagapp_jax._solve import driver, loop
from sagapp_jax._solve.auto import Auto, auto
from sagapp_jax._solve.screening import screened
from sagapp_jax._solve.solution import Solution
from sagapp_jax._solve.solve import solve
from sagapp_jax._solve.summary import Summary, summarised

# From a warm start, one round that may run longer usually ends the solve, which saves a full pass.
# A small problem would lose more by compiling a program that `solve` does not share.
_LONG_ROUNDS, _ENTRIES_FOR_LONG_ROUNDS = Auto(Tuning(effort=6)), 2**22


class Path(Solution):
    """What `solve_path` returns: a `Solution` whose fields have a leading axis, and the penalties.

    Attributes:
        l1: The l1 of each solution.
        l2: The l2 of each.
    """

    l1: Array
    l2: Array

    __repr__ = Solution.__repr__


def l1_max(problem: Problem, *, backend: str = "auto", threads: int | None = None) -> Array:
    """The least l1 at which every penalised weight is zero. The problem's own l1 plays no part.

    Unpenalised columns are fitted first, so with them it has about three digits in float32 and
    five in float64.

    >>> from sagapp_jax import make_problem
    >>> float(l1_max(make_problem([[1.0], [-1.0]], [3, -1], loss="squared")))
    2.0
    """
    check_problem(problem)
    problem = problem.centred()
    options: Any = {"backend": backend, "threads": threads, "progress": False, "key": None}
    request, traced = driver.request(problem, None, tol=0, max_epochs=0, **options)
    if not traced:
        problem, _ = driver.shared(problem, request, auto(), (None, None))
    slope = _steepest_slope(problem, request, (None, None))
    if problem.penalty.factors is None:
        return slope
    prohibitive = 1e9 * jnp.where(slope > 0, slope, 1)
    problem = problem.with_penalty(l1=prohibitive.clip(max=_checks.largest_value(slope.dtype) / 2))
    free = solve(problem, tol=1e-6 if problem.dtype == np.float32 else 1e-11, **options)
    return _steepest_slope(problem, request, (free.w, free.intercept))


@program
def _steepest_slope(*arguments: Any) -> Array:
    problem, request, start = jax.lax.stop_gradient(arguments)
    at = loop.start(problem, auto(), request, *start).point
    seen = request.backend.full_pass(problem, at.w, at.intercept, at.table, at.refresh)
    pull, factors = problem.penalty.pull(seen.u_bar), problem.penalty.factors
    return jnp.max(pull if factors is None else jnp.where(factors > 0, pull / factors, 0))


def solve_path(
    problem: Problem,
    l1: int | ArrayLike = 20,
    *,
    l2: ArrayLike | None = None,
    min_ratio: float = 1e-3,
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
    loss is logistic, multinomial or Huber. For the squared loss, a tall dense table is read once,
    into its Gram matrix.

    Args:
        problem: From `make_problem`. Its own l1 plays no part.
        l1: The values, or how many to space evenly in the logarithm from `l1_max` downwards.
        l2: One value, or one for each l1. By default the problem's.
        min_ratio: The last l1 over the first, if `l1` is a count.
        tol: As in `solve`, for each value. So are the remaining arguments.

    >>> from sagapp_jax import make_problem
    >>> problem = make_problem([[1.0], [-1.0]], [3, -1], loss="squared")
    >>> [round(float(w), 2) for w in solve_path(problem, [2, 1, 0.5], tol=1e-6).w[:, 0]]
    [0.0, 1.0, 1.5]
    """
    check_problem(problem)
    problem = problem.centred()
    if not (_checks.is_traced(l1) or np.ndim(l1)):
        shares = _shares(l1, min_ratio, problem).astype(problem.dtype)
        largest = l1_max(problem, backend=backend, threads=threads)
        l1 = (largest if _checks.is_traced(largest) else np.asarray(largest)) * shares
    l1, l2 = _penalties(l1, problem.penalty.l2 if l2 is None else l2, problem.dtype)
    _check_length(l1.size, problem)
    options: Any = {"key": key, "backend": backend, "threads": threads, "progress": progress}
    request, traced = driver.request(
        problem, (l1, l2, w0), tol=tol, max_epochs=max_epochs, **options
    )
    start = starting_point(problem, w0)
    if traced:
        solutions = _scanned(problem, request, start, l1, l2)
    else:
        solutions = _at_hand(problem, request, start, l1, l2, progress)
    return Path(**vars(solutions), l1=jax.device_put(l1), l2=jax.device_put(l2))


def _scanned(problem: Problem, request: loop.Request, start: Any, l1: Any, l2: Any) -> Solution:
    def body(start: Any, penalty: Any) -> tuple[Any, Solution]:
        end = driver.run_traced(problem.with_penalty(**penalty), request, auto(), start)
        return jax.lax.stop_gradient((end.w, end.intercept)), end

    fixed, start = jax.lax.stop_gradient((problem, start))
    first = loop.start(fixed, auto(), request, *start)
    start = first.point.w, first.history.first_intercept
    return jax.lax.scan(body, start, {"l1": l1, "l2": l2})[1]


def _at_hand(
    problem: Problem, request: loop.Request, start: Any, l1: Any, l2: Any, progress: bool
) -> Solution:
    if summary := summarised(problem, l1, l2, float(request.tol)):
        return _from_summary(summary, problem, request, start, l1, l2, progress)
    if screen := screened(problem, l1, start[0], request.backend.threads):
        ends = _one_by_one(screen.problem, request, screen.narrowed(start), l1, l2, progress)
        ends = ends.replace(w=screen.widened(ends.w, axis=1))
    else:
        ends = _one_by_one(problem, request, start, l1, l2, progress)
    return jax.device_put(ends, may_alias=True)


def _from_summary(
    summary: Summary,
    problem: Problem,
    request: loop.Request,
    start: Any,
    l1: Any,
    l2: Any,
    progress: bool,
) -> Solution:
    """The penalties that the summary cannot vouch for go on from it with the rows."""
    count, finer = summary.doubts.size, request.replace(tol=request.tol / 2)
    ends = _one_by_one(summary.problem, finer, (start[0], None), l1[:count], l2[:count], progress)
    ends = summary.restored(ends)
    if count < l1.size:
        last = ends.w[-1], ends.intercept[-1] if problem.fit_intercept else None
        rest = _one_by_one(problem, request, last, l1[count:], l2[count:], progress)
        ends = jax.tree.map(lambda *each: np.concatenate(each), ends, rest)
    return jax.device_put(ends, may_alias=True)


def _one_by_one(
    problem: Problem, request: loop.Request, start: Any, l1: Any, l2: Any, progress: bool
) -> Solution:
    d = problem.shape[1]
    problem, start = driver.shared(problem, request, auto(), start)
    method = _LONG_ROUNDS if problem.rows.size >= _ENTRIES_FOR_LONG_ROUNDS else auto()
    ends: list[Solution] = []
    for k in range(l1.size):
        problem = problem.with_penalty(l1=l1[k], l2=l2[k])
        if k == 0:
            search = loop.start_now(problem, method, request, *start)
        else:
            search = _restarted(problem, request, search)
        search = driver.run_in_stretches(problem, request, search, progress)
        ends.append(driver.answer(search, start[0] if k == 0 else None, d))
    return jax.tree.map(lambda *each: np.stack(each), *ends)


@quick_program
def _restarted(problem: Problem, request: loop.Request, last: Any) -> loop.Search:
    """Keeps what the last solve learnt: its table, its steps and the columns' profile."""
    best = last.best
    fresh: Any = loop.start(problem, auto(), request, best.w, best.intercept, last.profile)
    kept = best.converged
    point = fresh.point.replace(
        table=jnp.where(kept, last.point.table, 0),
        refresh=jnp.where(kept, last.point.refresh, 1),
    )
    return fresh.replace(point=point, runner=fresh.runner.replace(sweeper=last.runner.sweeper))


def _shares(count: Any, min_ratio: Any, problem: Problem) -> np.ndarray:
    if isinstance(count, float):
        raise TypeError(f"l1 must be a count or a list of values, not {count}: for one, use solve")
    if not 0 < _checks.non_negative("min_ratio", min_ratio, np.float64) <= 1:
        raise ValueError(f"min_ratio must be above zero and at most one, not {min_ratio}")
    _check_length(count := _checks.count("l1", count, minimum=1), problem)
    return np.geomspace(1, min_ratio, count)


def _check_length(count: int, problem: Problem) -> None:
    _limits.check_penalties(count, (problem.shape[1], *problem.margin_shape), problem.dtype)


def _penalties(l1: Any, l2: Any, dtype: np.dtype) -> tuple[Any, Any]:
    xp: Any = jnp if _checks.is_traced(l1, l2) else np
    l1, l2 = xp.asarray(l1), xp.asarray(l2)
    if l1.ndim != 1 or l1.size == 0:
        raise ValueError(f"l1 must be a count or a list of values, but has shape {l1.shape}")
    l2 = l2 if l2.ndim else xp.broadcast_to(l2, l1.shape)
    checked = _checks.non_negative_array
    return checked("l1", l1, l1.shape, dtype), checked("l2", l2, l1.shape, dtype)
