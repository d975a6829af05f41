"""Runs of `train` that are killed, interrupted or short of disk."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

from benchmarks.datasets import click_log
from sagapp_jax import load_model
from sagapp_jax._solve import driver

pytestmark = pytest.mark.usefixtures("native")


def test_the_same_command_resumes_after_sigkill(sagapp):
    dump_svmlight_file(*click_log(10_000, 10_000), "data")
    flags = ["--l1", "1e-7", "--tol", "0", "--max-epochs", "600", "--json"]
    unbroken = sagapp("train", "data", "unbroken", *flags)
    arguments = ["train", "data", "model", "--checkpoint", "run", *flags]
    environment = os.environ | {"PYTHONPATH": str(Path(driver.__file__).parents[2])}
    with subprocess.Popen([sys.executable, "-m", "sagapp_jax", *arguments], env=environment) as run:
        while not os.path.exists("run") and run.poll() is None:
            time.sleep(0.002)
        run.kill()
    assert run.returncode == -signal.SIGKILL and not os.path.exists("model")
    with np.load("run") as saved:
        assert 0 < json.loads(saved["header.json"])["epochs"] < json.loads(unbroken.out)["epochs"]
    assert sagapp(*arguments) == unbroken
    assert Path("model").read_bytes() == Path("unbroken").read_bytes()
    assert sorted(os.listdir()) == ["data", "model", "run", "unbroken"]


@pytest.mark.usefixtures("sweeps_only")
def test_ctrl_c_saves_the_best_model_so_far(sagapp, write, ctrl_c):
    X, y = write(-1, 1)
    ctrl_c(2)
    result = sagapp("train", "data", "model", "--l1", 0.01, "--tol", 1e-13, "--json")
    figures, w = json.loads(result.out), load_model("model").coefficients.toarray()[0]
    assert (result.code, figures["converged"], figures["status"]) == (130, False, "INTERRUPTED")
    assert "the model is saved, but did not converge" in result.err
    objective = np.logaddexp(0, -y * (X @ w)).mean() + 0.01 * np.abs(w).sum()
    assert objective == pytest.approx(figures["objective"]) and objective < 0.9 * np.log(2)
    assert "model did not converge" in sagapp("predict", "data", "model", "out").err


@pytest.mark.parametrize(
    ("classes", "flags", "files"),
    [
        ((1, 2, 3), "model --l1 0.01 --tol 1e-12", ["run", "run.2", "run.3"]),
        ((-1, 1), "--l1 0.01 --tol 1e-12 --cv 2", ["run", "run.2"]),
        ((), "model -s 12 -p 0 -c 100", ["run"]),
    ],
    ids=["against the rest", "folds", "nearly exact"],
)
@pytest.mark.usefixtures("sweeps_only")
def test_a_run_of_several_solves_resumes(sagapp, write, ctrl_c, classes, flags, files):
    X, _ = write(*classes)
    if not classes:
        dump_svmlight_file(X, X.sum(axis=1), "data", zero_based=False)
    arguments = ["train", "data", *flags.split(), "--json"]
    unbroken = sagapp(*arguments), Path("model").exists() and Path("model").read_bytes()
    presses = 0
    while presses < 100:
        ctrl_c(2)
        if (result := sagapp(*arguments, "--checkpoint", "run")).code != 130:
            break
        presses += 1
    assert 2 < presses < 100
    assert (result, Path("model").exists() and Path("model").read_bytes()) == unbroken
    assert sorted(map(str, Path().glob("run*")))[: len(files)] == files


def test_a_checkpoint_that_cannot_serve_changes_no_file(sagapp, write):
    write(-1, 1)
    write(-1, 1, name="other", seed=1)
    assert sagapp("train", "data", "model", "--l1", 0.01, "--checkpoint", "run").code == 0
    Path("cut").write_bytes(Path("run").read_bytes()[:-9])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for data, flags, message in [
        ("other", "run", "run is the checkpoint of another run: X differs, y differs"),
        ("data", "run --seed 1", "the key (seed) differs"),
        ("data", "cut", "cut: the checkpoint is truncated or corrupt"),
        ("data", "other", "other: not a sagapp checkpoint"),
        ("data", "model", "model: refusing to overwrite MODEL"),
        ("data", "run --tol 1e-9", "run: File too large"),
    ]:
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
        try:
            result = sagapp("train", data, "model", "--l1", 0.01, "--checkpoint", *flags.split())
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert result.code == 1 and message in result.err and result.err.count("\n") == 1
        assert {path: path.read_bytes() for path in Path().iterdir()} == before
