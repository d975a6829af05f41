"""Runs one library's fits, in its own environment: a JSON request a line, and a reply to each.

The parent imports and compiles. A fork of it fits, so that a fit can be stopped at its cap, by an
alarm, and lose neither.
"""

import dataclasses
import functools
import importlib
import json
import math
import os
import signal
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import ThreadpoolController

from benchmarks import measure
from benchmarks.race import catalogue
from benchmarks.race.judge import LOG_LINKED, Fit, Model
from benchmarks.race.roster import ONE_THREAD, SOLVE, Solver

Message = dict[str, Any]
_SHORT = 0.1  # The seconds below which a first fit is thrown away, as a warm-up.


def _laid_out(fit: Fit, layout: str) -> Fit:
    X = fit.X
    if layout in ("csr", "csc"):
        X = sp.csr_matrix(X) if layout == "csr" else sp.csc_matrix(X)
    elif layout != "given":
        X = np.asarray(
            X.toarray() if sp.issparse(X) else X, order="F" if layout == "columns" else "C"
        )
    return dataclasses.replace(fit, X=X)


def _one_thread() -> Any:
    """Idle BLAS threads spin, and would slow the fit that follows the judge."""
    return _pools().limit(limits=1, user_api="blas")


_pools = functools.cache(ThreadpoolController)


@functools.lru_cache(maxsize=1)
def _read(name: str, data: str, cache: str) -> tuple[catalogue.Workload, list[Fit]]:
    with _one_thread():
        work = catalogue.workload(name, Path(data), Path(cache))
        fits = work.fits()
        _ = [fit.at_zero for fit in (work.whole, *fits)]
    return work, fits


def _capped(call: Callable[[], Any], cap: float) -> tuple[Any, float]:
    signal.setitimer(signal.ITIMER_REAL, cap)
    try:
        return measure.timed(call)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _judged(fits: list[Fit], models: list[list[Model]]) -> list[float] | None:
    """The objective of each fold and l1, or None if the solver gave up or diverged."""
    if not all(models):
        return None
    with _one_thread():
        values = [v for fit, own in zip(fits, models, strict=True) for v in fit.objectives(own)]
    return values if all(map(math.isfinite, values)) else None


def _our_fit(module: ModuleType, request: Message) -> Message:
    """A fit that compiles is run again, unless it is the first call that is being measured."""
    work, fits = _read(*request["workload"])
    function = module.solve if request["solver"][0] == SOLVE else module.estimator
    if request["solver"][0] == ONE_THREAD:
        function = functools.partial(module.search, threads=1)
    call = functools.partial(function, work, request["tol"], **request.get("options", {}))
    capped, compiled = functools.partial(_capped, call, request["cap"]), module.compilations()
    reply: Message = {}
    if request.get("probe"):
        (answer, seconds), _, reply["memory"] = measure.timed_with_memory(capped)
    else:
        answer, seconds = capped()
        if module.compilations() > compiled:
            answer, seconds = capped()
    objectives = _judged(fits, answer.models)
    proved = answer.gap <= 1.01 * request["tol"] * max(objectives or [0])
    reply |= {"certified": answer.certified and proved, "epochs": answer.epochs}
    return reply | {"seconds": seconds, "objectives": objectives}


class _Peer:
    """One solver on one workload."""

    def __init__(self, module: ModuleType, request: Message) -> None:
        self.module, self.solver = module, Solver(*request["solver"])
        self.fits = _read(*request["workload"])[1]
        self.arranged: list[Fit] = []

    def _arrange(self, fit: Fit) -> Fit:
        fit = _laid_out(fit, self.solver.layout)
        if hasattr(self.module, "arrange"):
            fit = dataclasses.replace(fit, X=self.module.arrange(fit))
        _ = fit.at_zero
        return fit

    def _timed(self, tol: float, cap: float) -> tuple[list[list[Model]], float]:
        options, fits = dict(self.solver.options), self.arranged
        if not hasattr(self.module, "timed_solve"):
            return _capped(lambda: [self.module.solve(fit, tol, **options) for fit in fits], cap)
        models, total = [], 0.0
        for fit in fits:
            own, seconds = self.module.timed_solve(fit, tol, max(cap - total, 0), **options)
            models, total = [*models, own], total + seconds
        return models, total

    def _first(self, tol: float, cap: float) -> tuple[list[list[Model]], float]:
        self.arranged = [self._arrange(fit) for fit in self.fits]
        return self._timed(tol, cap + _SHORT)

    def fit(self, request: Message) -> Message:
        tol, cap, reply = request["tol"], request["cap"], {}
        if self.arranged:
            models, seconds = self._timed(tol, cap)
        else:
            first = functools.partial(self._first, tol, cap)
            (models, seconds), _, reply["memory"] = measure.timed_with_memory(first)
            if seconds < _SHORT:
                models, seconds = self._timed(tol, cap + _SHORT)
        if request.get("weights"):
            reply["weights"] = [np.asarray(model.w).tolist() for own in models for model in own]
        return reply | {"seconds": seconds, "objectives": _judged(self.fits, models)}


def _small(fit: Fit) -> Fit:
    """A problem of the same types, on which a peer compiles."""
    rng = np.random.default_rng(0)
    y = rng.choice([-1.0, 1.0], (60, *fit.y.shape[1:])) + 2 * (fit.loss in LOG_LINKED)
    groups = None if fit.groups is None else np.arange(40) // 2
    small = Fit(rng.normal(size=(60, 40)), y, fit.loss, (0.01,), 0.01 if fit.l2 else 0, 1)
    return dataclasses.replace(small, groups=groups, bounds=fit.bounds)


def _prepared(request: Message) -> Callable[[Message], Message]:
    """Does what the forks are to inherit, and returns what answers their requests."""
    solver = Solver(*request["solver"])
    module = importlib.import_module(f"benchmarks.race.entrants.{solver.module}")
    if solver.module == "ours":
        return functools.partial(_our_fit, module)
    peer = _Peer(module, request)
    if hasattr(module, "compile_for"):
        small = _small(peer.fits[0])
        module.compile_for(_laid_out(small, solver.layout), **dict(solver.options))
    return peer.fit


def _fault(error: Exception) -> Message:
    if isinstance(error, TimeoutError):
        return {"stopped": True}
    return {"fault": f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"}


def main() -> None:
    """An empty request ends the fork. A reply with "ended" says that there is none."""
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    warnings.simplefilter("ignore")
    send = lambda reply: print(json.dumps(reply), file=replies)  # noqa: E731
    receive = lambda: json.loads(sys.stdin.readline() or "{}")  # noqa: E731
    while request := receive():
        try:
            answer = _prepared(request)
        except Exception as error:
            send(_fault(error) | {"ended": True})
            continue
        if child := os.fork():
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            ending = {0: {}, -signal.SIGALRM: {"stopped": True}}
            send(ending.get(code, {"fault": f"crashed with status {code}"}) | {"ended": True})
            continue
        while request:
            try:
                send(answer(request))
            except Exception as error:
                send(_fault(error))
            request = receive()
        os._exit(0)


if __name__ == "__main__":
    main()
