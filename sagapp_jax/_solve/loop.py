"""The one loop that drives every method: check, decide, and take a round."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._data.aligned import aligned
from sagapp_jax._methods.method import CheckResult, Method, Point, Runner
from sagapp_jax._primitives import linear
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._solve import progress, rounding, stopping
from sagapp_jax._solve.certificate import examine
from sagapp_jax._solve.history import History
from sagapp_jax._solve.solution import RUNNING, Solution, Trace
from sagapp_jax._tracing.packing import Packed
from sagapp_jax._tracing.programs import program, quick_program
from sagapp_jax._tracing.pytree import Pytree, static


class Request(Pytree):
    """The caller's arguments."""

    tol: Array
    max_epochs: Array
    key: Array
    backend: Backend
    trace_length: int = static(default=0)
    report: bool = static(default=False)  # Whether the compiled loop itself prints progress.


class Search(Pytree):
    """All that the loop carries."""

    runner: Runner
    point: Point
    profile: Profile
    best: Solution  # Its intercept is the user's, and the point's is for the centred columns.
    history: Any  # What one check leaves to the next.
    epochs: Array
    checks: Array


Check = Callable[[Problem, Request, Search], tuple[Search, CheckResult]]


def begin(
    problem: Problem,
    method: Method,
    request: Request,
    point: Point,
    history: Any,
    profile: Profile | None = None,
) -> Search:
    """The search before its first check. The problem is as `method.view` gives it."""
    zero, backend = jnp.zeros((), problem.dtype), request.backend
    profile = backend.column_profile(problem) if profile is None else profile
    runner, point = method.runner(problem, point, profile, backend)
    blank = jnp.full(request.trace_length, jnp.nan, problem.dtype)
    trace = Trace(blank, blank, blank) if request.trace_length else None
    null, unknown = (jnp.zeros_like(point.w), problem.zeros()), zero + jnp.inf
    best = Solution(*null, unknown, unknown, jnp.bool_(False), zero, jnp.int32(RUNNING), trace)
    return Search(runner, point, profile, best, history, zero, jnp.int32(0))


def _start(
    problem: Problem,
    method: Method,
    request: Request,
    w: Any,
    intercept: Any,
    profile: Profile | None = None,
    given: Any = True,
) -> Search:
    """Starts a fit from the model with no weights, in so far as `w` and `intercept` are None.

    An intercept that is not `given` counts as None.
    """
    constant, penalty, offset = problem.zeros(), problem.penalty, problem.offset
    rest = penalty.clipped(problem.zeros(problem.shape[1]))
    if not penalty.conic:  # The bounds may keep the weights from zero.
        offset = problem.with_offset(linear.margins(problem, request.backend, rest, constant))
    if problem.fit_intercept:
        constant = problem.loss.best_constant(problem.labels, problem.weights, offset)
    known = problem.labels, problem.weights, constant
    at_zero = problem.loss.least_mean_value(*known) if offset is None else None
    if at_zero is None:
        at_zero = request.backend.mean_loss(problem.replace(offset=offset), constant)
    at_zero += 0 if penalty.conic else penalty.value(rest)
    w = rest if w is None else penalty.clipped(w)
    own, usual = constant, problem.given_intercept(w, constant)
    if intercept is not None:
        intercept = problem.loss.centred(intercept)
        own = jnp.where(given, problem.own_intercept(w, intercept), own)
    intercept = usual if intercept is None else jnp.where(given, intercept, usual)
    point = Point(w, own, problem.zeros(problem.shape[0]), jnp.ones((), problem.dtype))
    history = History.blank(request.tol, at_zero, intercept, not method.adaptive)
    search = begin(problem, method, request, point, history, profile)
    no_weights = point.replace(w=rest, intercept=constant)
    trivial = rounding.may_explain(problem, no_weights, search.profile, at_zero)
    constant = problem.given_intercept(rest, constant)
    null = search.best.replace(w=rest, intercept=jnp.where(jnp.isfinite(constant), constant, 0))
    return search.replace(best=null, history=history.replace(trivial=trivial))


start = program(_start)
_start_quickly = quick_program(_start)


def start_now(problem: Problem, method: Method, request: Request, w: Any, intercept: Any) -> Search:
    """Outside any transformation."""
    return _start_quickly(problem, method, request, *_filled(problem, w, intercept))


def _filled(problem: Problem, w: Any, intercept: Any) -> tuple[Any, ...]:
    """The last arguments of `_start`, such that cold and warm starts share a program."""
    given, shape, dtype = np.bool_(intercept is not None), problem.margin_shape, problem.dtype
    if w is None:
        w = aligned(problem.shape[1] * math.prod(shape), dtype).reshape(-1, *shape)
    return w, intercept if given else np.zeros(shape, dtype), None, given


def certify(problem: Problem, request: Request, search: Search) -> tuple[Search, CheckResult]:
    """The check of a fit: bounds the gap, keeps the best point, and decides whether to stop."""
    point, best, epochs = search.point, search.best, search.epochs
    found, seen = examine(problem, point, search.profile, request.backend, search.history.need)
    epochs_left = jnp.maximum(request.max_epochs - epochs, 0)
    rows = search.profile.rows
    history, verdict = stopping.judge(problem, search.history, found, rows, epochs, epochs_left)
    objective, gap, trace = history.bounds.objective, history.bounds.gap, best.trace
    if trace is not None:
        at = jnp.minimum(search.checks, request.trace_length - 1)
        record = Trace(epochs, objective, gap)
        trace = jax.tree.map(lambda column, value: column.at[at].set(value), trace, record)
    best = Solution(
        w=jnp.where(verdict.keep, point.w, best.w),
        intercept=jnp.where(verdict.keep, found.intercept, best.intercept),
        objective=objective,
        gap=gap,
        converged=verdict.converged,
        epochs=epochs,
        status=verdict.status,
        trace=trace,
    )
    if request.report:
        jax.debug.callback(progress.print_line, epochs, best.objective, best.gap)
    return search.replace(best=best, history=history), CheckResult(
        seen=seen,
        profile=search.profile,
        objective=objective,
        gap=gap,
        goal=history.goal,
        objective_rose=verdict.objective_rose,
        epochs=epochs,
        epochs_left=jnp.where(verdict.status == RUNNING, epochs_left, 0),
        at_zero=history.at_zero,
        tol=history.tol,
        best=(best.w, problem.rough_own_intercept(best.w, best.intercept)),
        rescue=verdict.rescue,
        confirm=verdict.confirm,
    )


def take_round(problem: Problem, search: Search, check: CheckResult, key: Array) -> Search:
    """It changes no weight if the check left no epochs."""
    runner, point, taken = search.runner.round(problem, search.point, check, key)
    epochs, checks = search.epochs + taken, search.checks + 1
    return search.replace(runner=runner, point=point, epochs=epochs, checks=checks)


def proceed(
    problem: Problem, request: Request, search: Search, epochs: Any, check: Check = certify
) -> Search:
    """Takes rounds until the check stops them, or they have gone `epochs` further."""
    pause = search.epochs + epochs
    return jax.lax.while_loop(
        lambda search: (search.best.status == RUNNING) & (search.epochs < pause),
        lambda search: take_round(problem, *check(problem, request, search), request.key),
        search,
    )


class Outcome(Pytree):
    """A search of which seldom more is wanted than its best point."""

    best: Solution
    start_suffices: Array
    rest: Packed

    def search(self) -> Search:
        return self.rest.unpacked().replace(best=self.best)


def start_and_proceed(
    problem: Problem, method: Method, request: Request, start: Any, epochs: Any
) -> Outcome:
    """`start_now` and `proceed`, in one call of one program."""
    return _start_and_proceed(problem, method, request, _filled(problem, *start), epochs)


@quick_program
def _start_and_proceed(
    problem: Problem, method: Method, request: Request, start: Any, epochs: Any
) -> Outcome:
    end = proceed(problem, request, _start(problem, method, request, *start), epochs)
    return Outcome(end.best, end.history.start.suffices, Packed.of(end.replace(best=None)))
