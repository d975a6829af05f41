"""Checks that each peer minimises the judge's objective, since a wrong scaling would look slow."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.race import catalogue, environments, ladder, roster, sets
from benchmarks.race.course import Course, Rules
from benchmarks.race.results import Result
from benchmarks.race.workers import Workers

_TASKS = {
    "logistic": (
        "l1",
        "l2",
        "enet",
        "l1-cv",
        "hinge",
        "group-logistic",
        "l1-box",
        "l1-standardize",
    ),
    "squared": ("lasso", "lasso-enet", "lasso-cv", "group-lasso", "lasso-positive"),
    "multinomial": ("multinomial-l1", "multinomial-l2", "multitask"),
    "poisson": ("poisson-l1", "exposure-enet", "exposure-l2", "exposure-groups", "tweedie-l2"),
    "gamma": ("gamma-l1", "gamma-l2", "quantile", "svr", "svr-squared"),
}
_CUT_SHORT = ("LIBLINEAR -s 3", "LIBLINEAR -s 13")  # By a fixed limit on their iterations.


def small_set(loss: str) -> sets.Data:
    """A mixed table, off centre, with unequal classes and a target far from unit variance."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(0.3, 1, (300, 4)), np.eye(12)[rng.integers(0, 12, 300)]])
    scores = X @ rng.normal(0, 0.5, (16, 3)) + [1, 0, 0] + rng.gumbel(size=(300, 3))
    classes = scores.argmax(axis=1).astype(float)
    labels = {"logistic": np.where(classes, 1.0, -1), "squared": 5 * scores[:, 0]}
    labels["gamma"] = np.exp(scores[:, 0] / 2)
    labels["poisson"] = rng.poisson(labels["gamma"]).astype(float)
    if loss == "poisson":
        X[:, 0] = np.exp(X[:, 0] / 2)  # An exposure.
    return X, labels.get(loss, classes)


def _results(crew: Workers, modules: list[str], only: re.Pattern[str]) -> Iterator[Result]:
    for loss, tasks in _TASKS.items():
        X, y = small_set(loss)
        for form, matrix in (("mixed", X), ("sparse", sp.csr_matrix(X)), ("full_rank", X[:, :-1])):
            sets.save(crew.cache / f"{loss}-{form}.npz", matrix, y)
        names = [*(f"{loss}-mixed/{task}" for task in tasks), f"{loss}-sparse/{tasks[0]}"]
        names += ["logistic-full_rank/unpenalised"] * (loss == "logistic")
        for name in filter(only.search, names):
            work = catalogue.workload(name, cache=crew.cache)
            result = Result(name, {"at_zero": work.whole.at_zero})
            course = Course(result, crew, Rules("check", 10, 1))
            course.run_ours(roster.SOLVE, first_call=False)
            for peer in roster.peers(work):
                if peer.module in modules:
                    course.run_once(peer, min(peer.rung + 32, ladder.TIGHTEST))
            yield result


def check(envs: Path, only: re.Pattern[str]) -> bool:
    """Prints each solver that misses our certified optimum or beats it, and says if none does."""
    modules = [module for module in environments.PEERS if environments.version(module, envs)]
    passed = failed = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with contextlib.closing(Workers(envs, folder, folder, folder / "log")) as crew:
            for result in _results(crew, modules, only):
                for solver, heat in result.heats.items():
                    error = result.time(solver, result.fine).error
                    wrong = error > (1e-3 if solver in _CUT_SHORT else result.fine)
                    passed, failed = passed + (not wrong), failed + wrong
                    if wrong:
                        print(f"{result.name}, {solver}: {error:.1e} {heat.ending}", flush=True)
    print(
        f"{passed} passed, {failed} failed, {len(environments.PEERS) - len(modules)} peers absent"
    )
    return not failed
