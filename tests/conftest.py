import dataclasses
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import pytest

from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._system import libraries
from sagapp_jax._tracing import executables

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED_DATA = CHECKOUT.parent / "shared" / "data"

# The tests' programs are tiny, so compiling is most of their time. These more than halve it.
_QUICK = ["backend_optimization_level=0", "cpu_parallel_codegen_split_count=1"]
_QUICK += ["cpu_use_fusion_emitters=false"] if jax.__version_info__ < (0, 11) else []
os.environ.setdefault("XLA_FLAGS", " ".join(f"--xla_{flag}" for flag in _QUICK))
os.environ.setdefault("PJRT_NPROC", "1")


# The plain back end takes seconds to compile. `make test` keeps its cases in these files.
_PLAIN_AT_ONCE = {"test_solve.py", "test_model_step.py"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        chosen = getattr(getattr(item, "callspec", None), "params", {})
        plain = any(str(chosen.get(name)).startswith("jax") for name in ("backend", "fit"))
        if plain and item.path.name not in _PLAIN_AT_ONCE:
            item.add_marker(pytest.mark.long)


def pytest_configure(config):
    """The workers and their subprocesses share compiled programs, outside the user's home."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["SAGAPP_CACHE_DIR"] = folder.name


def _setattr(patch, target, *rest, plain=pytest.MonkeyPatch.setattr, **options):
    """A program's key knows of no patch, so none is read or kept while one could reach it."""
    owner = getattr(target, "__module__", None) or getattr(target, "__name__", target)
    if str(owner).startswith(_TRACED) and rest[0] != "warn_missing":
        plain(patch, executables, "key_of", lambda _: None)
    plain(patch, target, *rest, **options)


_TRACED = "_system", "_tracing", "_data", "_problem", "_primitives", "_methods", "_solve"
_TRACED = tuple(f"sagapp_jax.{layer}" for layer in _TRACED)
pytest.MonkeyPatch.setattr = _setattr


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets beside the checkout. Tests that need it skip without it."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def native():
    """The native back end's name. An install hides a failed build, so the tests must not."""
    if libraries.load("kernels") is None:
        if any(map(shutil.which, ("c++", "g++", "clang++"))):
            pytest.fail("there is a C++ compiler, but the native kernels were not built")
        pytest.skip("there is no C++ compiler")
    return "native"


@pytest.fixture(params=["native", "jax"])
def backend(request):
    return request.getfixturevalue("native") if request.param == "native" else "jax"


def leave_out_newton(monkeypatch):
    """Small problems then go as those that are too wide for Newton steps do."""
    sweeps = dataclasses.astuple(Tuning(newton=False))
    monkeypatch.setattr(Tuning.__init__, "__defaults__", sweeps)


@pytest.fixture
def sweeps_only(monkeypatch):
    leave_out_newton(monkeypatch)


@pytest.fixture(params=["newton", "sweeps"])
def either_round(request, monkeypatch):
    if request.param == "sweeps":
        leave_out_newton(monkeypatch)


@pytest.fixture
def python():
    """Starts a script in a new interpreter, which does not outlive the test."""
    children = []

    def start(script, **environment):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", script]
        children.append(
            subprocess.Popen(command, cwd=CHECKOUT, env=os.environ | environment, **pipes)
        )
        return children[-1]

    yield start
    for child in children:
        with child:
            child.kill()


@pytest.fixture
def compilations():
    """A list that grows by one for each program that XLA compiles."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.jit(lambda x: x + 1)(0)
    assert seen.pop(), "JAX no longer reports compilations under this name"
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
