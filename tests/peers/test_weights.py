"""Our weights against other libraries', on the race's real workloads.

The peers run in the race's environments: `python -m benchmarks.race --set-up` makes them, and
RACE_ENVS names another folder than build/race-envs. LIBLINEAR and scikit-learn need none.
"""

import contextlib
import functools
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import sagapp_jax as sagapp
from benchmarks.race import catalogue, environments, roster
from benchmarks.race.judge import Model
from benchmarks.race.workers import Workers
from tests.conftest import CHECKOUT

pytestmark = pytest.mark.long

ENVS = Path(os.environ.get("RACE_ENVS", CHECKOUT / "build" / "race-envs")).absolute()
IN_THE_TEST_EXTRA = ("liblinear", "scikit_learn")
version = functools.cache(environments.version)

# The workload, the peer, and a tolerance that the peer can reach. Each optimum is unique.
CASES = [
    ("fremtpl2-claims/exposure-enet", "glum", 1e-9),
    ("fremtpl2-claims/exposure-groups", "adelie, short path, sparse", 1e-16),
    ("fremtpl2-claims/tweedie-l2", "glum", 1e-8),
    ("kc_housing-raw/gamma-l2", "glum", 1e-9),
    ("kc_housing-std/gamma-l1", "glum", 1e-9),
    ("kc_housing-std/gamma-l1", "glmnet", 1e-14),
    ("kc_housing-levels/group-lasso", "adelie, short path", 1e-18),
    ("kc_housing-std/lasso-positive", "glmnet", 1e-16),
    ("credit_default-std/l1-box", "glmnet", 1e-16),
    ("credit_default-std/l1-box", "glum", 1e-9),
    ("credit_default-raw/l1-standardize", "glmnet", 1e-16),
    ("credit_default-raw/l1-standardize", "glum", 1e-9),
    ("covtype15k-std/multitask", "glmnet", 1e-16),
    ("rcv1_small-raw/hinge", "LIBLINEAR -s 3", 1e-9),
    ("a9a-raw/hinge", "scikit-learn liblinear", 1e-7),
    ("abalone-raw/svr", "scikit-learn liblinear", 1e-11),
    ("abalone-raw/svr-squared", "LIBLINEAR -s 11", 1e-10),
    ("abalone-raw/quantile", "scikit-learn highs-ipm", 1e-10),
]


@pytest.fixture(scope="module")
def crew(shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("peers")
    with contextlib.closing(Workers(ENVS, shared_data, folder, folder / "log")) as workers:
        usual = workers.python
        workers.python = lambda name: sys.executable if name in IN_THE_TEST_EXTRA else usual(name)
        yield workers


@pytest.mark.parametrize(("name", "peer", "tol"), CASES)
def test_the_weights_agree_and_the_gap_is_true(name, peer, tol, crew, native, x64):
    library = peer.split()[0].rstrip(",")
    module = library.lower().replace("-", "_")
    if module not in IN_THE_TEST_EXTRA and not version(module, ENVS):
        pytest.skip(f"{library} is absent: run python -m benchmarks.race --set-up")
    work = catalogue.workload(name, crew.data, crew.cache)
    (solver,) = (each for each in roster.peers(work) if each.name == peer)
    theirs, fit = crew.fit(name, solver, tol, 60, weights=True), work.whole
    crew.end_fork(module)
    assert theirs.get("objectives"), theirs

    ours = sagapp.solve(sagapp.make_problem(fit.X, fit.y, **fit.arguments()), tol=1e-12)
    assert ours.converged, ours.message
    objective = fit.objective(fit.l1s[0], Model(ours.w, ours.intercept))
    assert objective == pytest.approx(float(ours.objective), rel=1e-11)
    assert objective - theirs["objectives"][0] <= ours.gap + 1e-13 * objective

    # A table's weights count by their columns' spreads, so that no choice of units hides an error.
    sizes = fit.X.std(axis=0) if isinstance(fit.X, np.ndarray) else 1
    found, expected = (np.asarray(w).T * sizes for w in (ours.w, theirs["weights"][0]))
    error = np.abs(found - expected).max() / np.abs(expected).max()
    print(f"{name}, {peer}: {error:.1e}")
    assert error < 2e-5
