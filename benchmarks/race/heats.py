"""Runs one solver on one workload, in a process of its own that can be stopped at a time cap."""

import functools
import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks import measure
from benchmarks.race.peers import Peer
from benchmarks.workloads import Workload

ACCURACIES = (1e-4, 1e-6)
Run = dict[str, Any]


def _run(work: Workload, fit: Callable[[], np.ndarray], **notes: Any) -> Run:
    w, seconds, memory = measure.timed_with_memory(fit)
    for _ in range(4 if seconds < 0.02 else 1 if seconds < 0.2 else 0):
        seconds = min(seconds, measure.timed(fit)[1])
    return {"seconds": seconds, "objective": work.objective(w), "memory": memory, **notes}


def _arrived(run: Run, optimum: float) -> bool:
    return run["objective"] <= optimum * (1 + min(ACCURACIES))


def peer_runs(peer: Peer, work: Workload, optimum: float, cap: float) -> Iterator[Run]:
    """Fits from scratch with more and more effort, until it arrives or has no time for more."""
    X = work.X.asformat(peer.layout)
    effort = peer.first_effort
    while effort is not None:
        yield (run := _run(work, functools.partial(peer.fit, X, work, effort)))
        if _arrived(run, optimum) or run["seconds"] > 0.8 * cap:
            return
        far = run["objective"] > optimum * (1 + 10 * max(ACCURACIES))
        effort = peer.next_effort(effort, cap / run["seconds"], far)


def in_subprocess(runs: Callable[[], Iterator[Run]], cap: float) -> tuple[list[Run], str]:
    """Collects runs until they end, or one passes the cap. Returns them, and any fault."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def child() -> None:
        warnings.simplefilter("ignore")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        try:
            for run in runs():
                sender.send(run)
            sender.send("")
        except Exception as error:
            sender.send(f"{type(error).__name__}: {error}")

    process = context.Process(target=child)
    process.start()
    sender.close()
    done: list[Run] = []
    try:
        # The extra time is for judging a run, for repeating a short one, and for changing layout.
        while receiver.poll(1.1 * cap + 1):
            message = receiver.recv()
            if isinstance(message, str):
                return done, message
            done.append(message)
        return done, "cap"
    except EOFError:
        return done, "crashed"
    finally:
        process.kill()
        process.join()
