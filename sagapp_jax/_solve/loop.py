"""The one loop that drives every method: check, decide, and take a round."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods.default import DefaultRunner, Tuning
from sagapp_jax._methods.guarded import guarded
from sagapp_jax._methods.method import Method, Outlook, Point, Runner
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._programs import QUICK, program
from sagapp_jax._pytree import Pytree, static
from sagapp_jax._solve import progress, stopping
from sagapp_jax._solve.certificate import examine
from sagapp_jax._solve.solution import RUNNING, Solution, Trace


class Request(Pytree):
    """The caller's arguments."""

    tol: Array
    max_epochs: Array
    key: Array
    backend: Backend
    trace_length: int = static()
    report: bool = static()  # Whether the compiled loop itself prints progress.


class Search(Pytree):
    """All that the loop carries."""

    runner: Runner
    point: Point
    profile: Profile
    best: Solution
    watch: stopping.Watch
    epochs: Array
    checks: Array


def _start(
    problem: Problem,
    method: Method | Tuning,
    request: Request,
    w: Any,
    intercept: Any,
    profile: Profile | None = None,
) -> Search:
    """Starts from the model with no weights, in so far as `w` and `intercept` are None."""
    zero, backend = jnp.zeros((), problem.dtype), request.backend
    constant = problem.zeros()
    if problem.fit_intercept:
        constant = problem.loss.best_constant(problem.labels, problem.weights)
    w = problem.zeros(problem.shape[1]) if w is None else w
    intercept = constant if intercept is None else problem.loss.centred(intercept)
    point = Point(w, intercept, problem.zeros(problem.shape[0]), jnp.ones_like(problem.labels))
    profile = backend.column_profile(problem) if profile is None else profile
    runner, point = method.runner(problem, point, profile, backend)
    if isinstance(runner, DefaultRunner):
        runner, point = guarded(problem, runner, point, profile)
    blank = jnp.full(request.trace_length, jnp.nan, problem.dtype)
    trace = Trace(blank, blank, blank) if request.trace_length else None
    unknown, running = zero + jnp.inf, jnp.int32(RUNNING)
    null = jnp.zeros_like(w), jnp.where(jnp.isfinite(constant), constant, 0)
    best = Solution(*null, unknown, unknown, jnp.bool_(False), zero, running, trace)
    watch = stopping.start(problem, constant, intercept, request.tol, isinstance(method, Method))
    return Search(runner, point, profile, best, watch, zero, jnp.int32(0))


start = program(_start)
start_now = program(_start, compiler_options=QUICK)  # For use outside any transformation.


def proceed(problem: Problem, request: Request, search: Search, epochs: Array) -> Search:
    """Takes rounds until the solver stops, or has gone `epochs` further."""
    pause = search.epochs + epochs
    return jax.lax.while_loop(
        lambda search: (search.best.status == RUNNING) & (search.epochs < pause),
        lambda search: _check_then_round(problem, request, search),
        search,
    )


def _check_then_round(problem: Problem, request: Request, search: Search) -> Search:
    point, best, epochs = search.point, search.best, search.epochs
    goal, gap = search.watch.goal(problem), search.watch.gap
    findings, seen = examine(problem, point, search.profile, request.backend, goal, gap)
    epochs_left = jnp.maximum(request.max_epochs - epochs, 0)
    rows = search.profile.rows
    watch, verdict = stopping.judge(problem, search.watch, findings, rows, epochs, epochs_left)
    trace = best.trace
    if trace is not None:
        at = jnp.minimum(search.checks, request.trace_length - 1)
        record = Trace(epochs, watch.objective, verdict.gap)
        trace = jax.tree.map(lambda column, value: column.at[at].set(value), trace, record)
    best = Solution(
        w=jnp.where(verdict.keep, point.w, best.w),
        intercept=jnp.where(verdict.keep, point.intercept, best.intercept),
        objective=watch.objective,
        gap=verdict.gap,
        converged=verdict.converged,
        epochs=epochs,
        status=verdict.status,
        trace=trace,
    )
    if request.report:
        jax.debug.callback(progress.print_line, epochs, best.objective, best.gap)
    epochs_left = jnp.where(verdict.status == RUNNING, epochs_left, 0)
    outlook = Outlook(
        seen,
        search.profile,
        watch.objective,
        verdict.gap,
        verdict.goal,
        verdict.setback,
        epochs,
        epochs_left,
        watch.unit,
        best,
        verdict.rescue,
        verdict.confirm,
    )
    runner, point, taken = search.runner.round(problem, point, outlook, request.key)
    return Search(runner, point, search.profile, best, watch, epochs + taken, search.checks + 1)
