import os
import signal
import sys
import threading
import time
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

from sagapp_jax._cli.main import main
from sagapp_jax._solve import driver, interrupt
from sagapp_jax._system import libraries


@pytest.fixture
def sagapp(tmp_path, monkeypatch, capfd):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(libraries, "warn_missing", lambda: None)

    def run(*arguments):
        capfd.readouterr()
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)  # The command prints these.
            try:
                code = main([str(argument) for argument in arguments])
            except SystemExit as stop:
                code = stop.code
        out, err = capfd.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture
def write(sagapp):
    """Writes noisy data with these classes, or none for regression, and returns X and y.

    The classes first appear in the order given. All files have one shape, to share compilations.
    """

    def write(*classes, name="data", seed=0):
        rng = np.random.default_rng(seed)
        X = (rng.normal(size=(90, 6)) + 0.3).round(3) + 1e-4
        truth = np.random.default_rng(9).normal(size=(6, len(classes) or 1))
        noisy = X @ truth + 1.5 * rng.gumbel(size=(90, truth.shape[1]))
        y = np.take(classes, noisy.argmax(axis=1)) if classes else noisy[:, 0].round(3)
        y[: len(classes)] = classes
        dump_svmlight_file(X, y, name, zero_based=False)
        return X, y

    return write


@pytest.fixture
def ctrl_c(monkeypatch):
    """Has the next command get Ctrl-C during its k-th round."""

    def press_in(k):
        rounds, proceed = iter(range(1, 10**6)), driver._proceed_now

        def proceed_and_press(*arguments):
            if next(rounds) == k:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                deadline = time.monotonic() + 60
                while not interrupt.SUPERVISOR.get().asked and time.monotonic() < deadline:
                    time.sleep(0.001)
            return proceed(*arguments)

        monkeypatch.setattr(driver, "_proceed_now", proceed_and_press)

    monkeypatch.setitem(driver._ENTRIES_IN_A_STRETCH, "native", 1)
    monkeypatch.setattr(os, "_exit", sys.exit)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield press_in
    signal.signal(signal.SIGINT, earlier)


@pytest.fixture
def figures(monkeypatch):
    """A list of the figures that are saved."""
    from matplotlib.figure import Figure

    saved, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *a, **k: (saved.append(self), save(self, *a, **k))
    )
    return saved
