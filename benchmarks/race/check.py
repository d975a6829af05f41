"""Checks that each peer minimises the judge's objective, since a wrong scaling would look slow."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.race import catalogue, environments, ladder, roster, sets
from benchmarks.race.course import Course, Rules
from benchmarks.race.results import FINE, Result
from benchmarks.race.workers import Workers

_TASKS = {
    "logistic": ("l1", "l2", "enet", "l1-cv"),
    "squared": ("lasso", "lasso-enet", "lasso-cv"),
    "multinomial": ("multinomial-l1", "multinomial-l2"),
}


def small_set(loss: str) -> sets.Data:
    """A mixed table, off centre, with unequal classes and a target far from unit variance."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(0.3, 1, (300, 4)), np.eye(12)[rng.integers(0, 12, 300)]])
    scores = X @ rng.normal(0, 0.5, (16, 3)) + [1, 0, 0] + rng.gumbel(size=(300, 3))
    classes = scores.argmax(axis=1).astype(float)
    labels = {"logistic": np.where(classes, 1.0, -1), "squared": 5 * scores[:, 0]}
    return X, labels.get(loss, classes)


def _results(crew: Workers, modules: list[str]) -> Iterator[Result]:
    for loss, tasks in _TASKS.items():
        X, y = small_set(loss)
        for form, matrix in (("mixed", X), ("sparse", sp.csr_matrix(X)), ("full_rank", X[:, :-1])):
            sets.save(crew.cache / f"{loss}-{form}.npz", matrix, y)
        names = [*(f"{loss}-mixed/{task}" for task in tasks), f"{loss}-sparse/{tasks[0]}"]
        for name in names + ["logistic-full_rank/unpenalised"] * (loss == "logistic"):
            work = catalogue.workload(name, cache=crew.cache)
            result = Result(name, {"at_zero": work.whole.at_zero})
            course = Course(result, crew, Rules("check", 10, 1))
            course.run_ours(roster.SOLVE, first_call=False)
            for peer in roster.peers(work):
                if peer.module in modules:
                    course.run_once(peer, min(peer.rung + 32, ladder.TIGHTEST))
            yield result


def check(envs: Path) -> bool:
    """Prints each solver that misses our certified optimum or beats it, and says if none does."""
    modules = [module for module in environments.PEERS if environments.version(module, envs)]
    passed = failed = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with contextlib.closing(Workers(envs, folder, folder, folder / "log")) as crew:
            for result in _results(crew, modules):
                for solver, heat in result.heats.items():
                    error = result.time(solver, FINE).error
                    passed, failed = passed + (error <= FINE), failed + (error > FINE)
                    if error > FINE:
                        print(f"{result.name}, {solver}: {error:.1e} {heat.ending}", flush=True)
    print(
        f"{passed} passed, {failed} failed, {len(environments.PEERS) - len(modules)} peers absent"
    )
    return not failed
