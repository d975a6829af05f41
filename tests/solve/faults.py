"""Breaks off solves: with Ctrl-C in this process or, run as a program, with SIGKILL in forks."""

import json
import os
import random
import signal
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import sagapp_jax as sagapp
from benchmarks.datasets import click_log
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._solve import checkpoint, driver
from sagapp_jax._solve.auto import Auto

SHORTEST_STRETCHES = {"native": 1, "jax": 1}


def break_off(monkeypatch, *arguments, stretches=3, presses=1, **options):
    """Solves, and presses Ctrl-C after some stretches. No save is due until then."""
    count = iter(range(1, 10**6))

    def is_due(_):
        for _ in range(presses * (next(count) == stretches)):
            signal.raise_signal(signal.SIGINT)
        return False

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(driver, "_ENTRIES_IN_A_STRETCH", SHORTEST_STRETCHES)
            patch.setattr(checkpoint.Checkpoint, "is_due", is_due)
            sagapp.solve(*arguments, **options)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)


def _solve(data, path, fatal_call):
    """Saves after every round, and dies at a given call or return after the first round."""
    left = iter(range(fatal_call or 0, -1, -1))

    def count(*_):
        if not next(left):
            os.kill(os.getpid(), signal.SIGKILL)

    def is_due(_):
        sys.setprofile(fatal_call and count)
        return True

    if path:
        driver._ENTRIES_IN_A_STRETCH, checkpoint.Checkpoint.is_due = SHORTEST_STRETCHES, is_due
    problem = sagapp.make_problem(*data, l1=1e-6)
    end = sagapp.solve(
        problem, Auto(Tuning(newton=False)), tol=0, max_epochs=1500, threads=2, checkpoint=path
    )
    return [np.asarray(leaf).tobytes().hex() for leaf in jax.tree.leaves(end)]


def _in_a_fork(folder, *arguments):
    """Forking spares each run the imports. It is safe while JAX has started no back end."""
    if not (child := os.fork()):
        (folder / "end").write_text(json.dumps(_solve(*arguments)))
        os._exit(0)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code or json.loads((folder / "end").read_text())


def kill_twenty_times(folder):
    folder, data, moments = Path(folder), click_log(2000, 2000), random.Random(0)
    jax.config.update("jax_enable_x64", True)
    path, kills, ends = folder / "run", [], []
    unbroken = _in_a_fork(folder, data, None, None)
    while len(kills) < 20 and len(ends) < 5:
        if (end := _in_a_fork(folder, data, path, moments.randrange(1, 24_000))) != -signal.SIGKILL:
            ends.append(end)  # It finished first, so the other kills need a new run.
            path.unlink()
            continue
        epochs = json.loads(np.load(path)["header.json"])["epochs"] if path.exists() else 0
        kills.append({"epochs": epochs, "drafts": len(list(folder.glob(".*")))})
    ends.append(_in_a_fork(folder, data, path, None))
    print(json.dumps({"unbroken": unbroken, "ends": ends, "kills": kills}))
