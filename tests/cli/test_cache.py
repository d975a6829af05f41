"""The command keeps its compiled programs."""

import os
import subprocess
import sys

import pytest

from tests.conftest import CHECKOUT

pytestmark = pytest.mark.usefixtures("native")


def train(folder):
    """Returns the report, and how many programs were compiled."""
    (folder / "data").write_text("1 1:1 3:0.5\n0 2:1\n1 1:2\n0 2:2 3:0.5\n")
    variables = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    variables |= {"XDG_CACHE_HOME": str(folder), "JAX_LOG_COMPILES": "1"}
    command = [sys.executable, "-m", "sagapp_jax", "train", folder / "data", folder / "model"]
    done = subprocess.run(
        [*command, "--l1", "0.01"], env=variables, cwd=CHECKOUT, capture_output=True, text=True
    )
    assert done.returncode == 0 and "sagapp: warning" not in done.stderr
    return done.stdout, done.stderr.count("Compiling jit") - done.stderr.count("cache hit")


def test_a_second_run_compiles_nothing_and_a_damaged_cache_heals(tmp_path):
    report, compiled = train(tmp_path)
    assert compiled > 0 and train(tmp_path) == (report, 0)
    for file in (tmp_path / "sagapp-jax").iterdir():
        file.write_bytes(file.read_bytes()[:100])
    assert train(tmp_path) == (report, compiled)
    assert train(tmp_path) == (report, 0)


def test_a_cache_that_others_can_write_is_not_used(tmp_path):
    (folder := tmp_path / "sagapp-jax").mkdir()
    folder.chmod(0o777)
    train(tmp_path)
    assert not any(folder.iterdir())
