"""Regularisation paths."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sagapp_jax._methods.state import starting_point
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._problem.placement import anywhere, at_home
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import checks, limits
from sagapp_jax._solve import driver, loop
from sagapp_jax._solve.auto import Auto, auto
from sagapp_jax._solve.screening import screened
from sagapp_jax._solve.solution import Solution
from sagapp_jax._solve.strongest import strongest
from sagapp_jax._solve.summary import Summary, summarised
from sagapp_jax._tracing.programs import quick_program

# From a warm start, one round that may run longer usually ends the solve, which saves a full pass.
# A small problem would lose more by compiling a program that `solve` does not share.
_LONG_ROUNDS, _ENTRIES_FOR_LONG_ROUNDS = Auto(Tuning(effort=6)), 2**22
_COUNT = 20

_Strengths = dict[str, Any]  # Arrays of one length, by the keywords of `with_penalty`.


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
    l2: ArrayLike | None = None,
    group_l1: int | ArrayLike | None = None,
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
    loss's slope has a bound. For the squared loss, a tall dense table is read once,
    into its Gram matrix.

    Args:
        problem: From `make_problem`.
        l1: The values, or how many to space evenly in the logarithm from `l1_max` downwards. By
            default 20, unless the path is of `group_l1`.
        l2: One value, or one for each solution. By default the problem's.
        group_l1: The same. If `l1` is left out, it may be a count too, which is 20 by default for a
            problem with groups. The problem's l1 then holds throughout.
        min_ratio: The last value over the first, if they come from a count.
        tol: As in `solve`, for each value. So are the remaining arguments.

    >>> from sagapp_jax import make_problem
    >>> problem = make_problem([[1.0], [-1.0]], [3, -1], loss="squared")
    >>> [round(float(w), 2) for w in solve_path(problem, [2, 1, 0.5], tol=1e-6).w[:, 0]]
    [0.0, 1.0, 1.5]
    """
    problem, name = problem.centred(), "l1"
    if group_l1 is not None and problem.penalty.groups is None:
        problem = problem.with_penalty(group_l1=0)
    wanted: Any = {"l1": l1, "l2": problem.penalty.l2 if l2 is None else l2}
    if (groups := problem.penalty.groups) is not None:
        wanted["group_l1"] = group_l1
        if l1 is None:
            name, wanted["l1"] = "group_l1", problem.penalty.l1
        elif group_l1 is None:
            wanted["group_l1"] = groups.strength
    wanted[name] = _COUNT if wanted[name] is None else wanted[name]
    if not (checks.is_traced(wanted[name]) or np.ndim(wanted[name])):
        shares = _shares(name, wanted[name], min_ratio, problem).astype(problem.dtype)
        grouped = name == "l1" and groups is not None and not np.ndim(wanted["group_l1"])
        own = problem.with_penalty(group_l1=wanted["group_l1"]) if grouped else problem
        largest = strongest(own, name, backend, threads)
        wanted[name] = (largest if checks.is_traced(largest) else np.asarray(largest)) * shares
    strengths = _strengths(name, wanted, problem.dtype)
    _check_length(strengths["l1"].size, problem)
    options: Any = {"key": key, "backend": backend, "threads": threads, "progress": progress}
    request, traced = driver.request(
        problem, (strengths, w0), tol=tol, max_epochs=max_epochs, **options
    )
    start = starting_point(problem, w0)
    if traced:
        solutions = _scanned(problem, request, start, strengths)
    else:
        solutions = _at_hand(problem, request, start, strengths, progress)
    return Path(**vars(solutions), **jax.device_put(strengths))


@anywhere
def _scanned(
    problem: Problem, request: loop.Request, start: Any, strengths: _Strengths
) -> Solution:
    def body(start: Any, penalty: Any) -> tuple[Any, Solution]:
        end = driver.run_traced(problem.with_penalty(**penalty), request, auto(), start)
        return jax.lax.stop_gradient((end.w, end.intercept)), end

    fixed, start = jax.lax.stop_gradient((problem, start))
    first = loop.start(fixed, auto(), request, *start)
    start = first.point.w, first.history.start.intercept
    return jax.lax.scan(body, start, strengths)[1]


def _at_hand(
    problem: Problem, request: loop.Request, start: Any, strengths: _Strengths, progress: bool
) -> Solution:
    if summary := summarised(problem, tol=float(request.tol), **strengths):
        return _from_summary(summary, problem, request, start, strengths, progress)
    if screen := screened(problem, strengths["l1"], start[0], request.backend.threads):
        ends = _one_by_one(screen.problem, request, screen.narrowed(start), strengths, progress)
        ends = ends.replace(w=screen.widened(ends.w, axis=1))
    else:
        ends = _one_by_one(problem, request, start, strengths, progress)
    return jax.device_put(ends, may_alias=True)


def _from_summary(
    summary: Summary,
    problem: Problem,
    request: loop.Request,
    start: Any,
    strengths: _Strengths,
    progress: bool,
) -> Solution:
    """The penalties that the summary cannot vouch for go on from it with the rows."""
    first, finer = (
        _part(strengths, slice(summary.doubts.size)),
        request.replace(tol=request.tol / 2),
    )
    ends = _one_by_one(summary.problem, finer, (start[0], None), first, progress)
    ends = summary.restored(ends, float(request.tol))
    if (count := len(ends.w)) < strengths["l1"].size:
        if count:
            start = ends.w[-1], ends.intercept[-1] if problem.fit_intercept else None
        rest = _one_by_one(problem, request, start, _part(strengths, slice(count, None)), progress)
        ends = jax.tree.map(lambda *each: np.concatenate(each), ends, rest)
    return jax.device_put(ends, may_alias=True)


def _part(strengths: _Strengths, index: int | slice) -> _Strengths:
    return {name: values[index] for name, values in strengths.items()}


def _one_by_one(
    problem: Problem, request: loop.Request, start: Any, strengths: _Strengths, progress: bool
) -> Solution:
    d = problem.shape[1]
    problem, start = driver.shared(problem, request, auto(), start)
    method = _LONG_ROUNDS if problem.rows.size >= _ENTRIES_FOR_LONG_ROUNDS else auto()
    ends: list[Solution] = []
    for k in range(strengths["l1"].size):
        problem = problem.with_penalty(**_part(strengths, k))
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


def _shares(name: str, count: Any, min_ratio: Any, problem: Problem) -> np.ndarray:
    if isinstance(count, float):
        raise TypeError(
            f"{name} must be a count or a list of values, not {count}: for one, use solve"
        )
    if not 0 < checks.non_negative("min_ratio", min_ratio, np.float64) <= 1:
        raise ValueError(f"min_ratio must be above zero and at most one, not {min_ratio}")
    _check_length(count := checks.count(name, count, minimum=1), problem)
    return np.geomspace(1, min_ratio, count)


def _check_length(count: int, problem: Problem) -> None:
    limits.check_penalties(count, (problem.shape[1], *problem.margin_shape), problem.dtype)


def _strengths(name: str, wanted: dict[str, Any], dtype: np.dtype) -> _Strengths:
    """The one of this `name` sets the length."""
    xp: Any = jnp if checks.is_traced(wanted) else np
    arrays = {each: xp.asarray(values) for each, values in wanted.items()}
    if len(shape := arrays[name].shape) != 1 or shape == (0,):
        raise ValueError(f"{name} must be a count or a list of values, but has shape {shape}")
    return {
        each: checks.non_negative_array(each, x if x.ndim else xp.full(shape, x), shape, dtype)
        for each, x in arrays.items()
    }
