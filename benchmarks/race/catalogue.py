"""The race's workloads, by name. All have an intercept, but for LIBLINEAR's hinge and SVR.

X, y, arguments = load("credit_default-raw/l1")
solve(make_problem(X, y, **arguments))
"""

import dataclasses
import functools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.race import judge, sets
from benchmarks.workloads import REAL_DATA

TABLES, SPARSE, CLICKS = "tables", "text and sparse", "click logs and flights"
SEARCHES = "searches"
MODELS, COUNTS = "counts, costs, kinks, groups and bounds", "the count log"
KINDS = (TABLES, SPARSE, CLICKS, SEARCHES, MODELS, COUNTS)


class Task(NamedTuple):
    """A loss and its penalty. A search has `values` of l1, from `l1_max` down to that l1."""

    loss: str
    l1_n: float = 0  # l1 times the number of rows.
    l2_n: float = 0
    l1_share: float = 0  # l1 over `l1_max`.
    values: int = 1
    folds: int = 0
    parameter: float = 0  # The Tweedie power, the quantile or ε.
    exposure: bool = False  # The first column is one, and its logarithm becomes the offset.
    groups: bool = False  # l1 is the strength of a group penalty on the one-hot fields.
    targets: bool = False  # Each class's indicator is a target, and they share a support.
    lower: float = -math.inf
    upper: float = math.inf
    standardize: bool = False


TASKS = {
    "l1": Task("logistic", l1_n=1),
    "l1-2.5": Task("logistic", l1_n=2.5),
    "l1-weak": Task("logistic", l1_n=0.1),
    "l1-strong": Task("logistic", l1_share=0.05),
    "l2": Task("logistic", l2_n=1),
    "l2-weak": Task("logistic", l2_n=0.01),
    "l2-strong": Task("logistic", l2_n=100),
    "enet": Task("logistic", l1_n=0.5, l2_n=0.5),
    "enet-weak": Task("logistic", l1_n=0.05, l2_n=0.05),
    "enet-strong": Task("logistic", l1_share=0.05, l2_n=100),
    "unpenalised": Task("logistic"),
    "lasso": Task("squared", l1_share=1e-3),
    "lasso-strong": Task("squared", l1_share=0.05),
    "lasso-enet": Task("squared", l1_share=1e-3, l2_n=100),
    "multinomial-l1": Task("multinomial", l1_n=1),
    "multinomial-l2": Task("multinomial", l2_n=1),
    "l1-cv": Task("logistic", l1_share=1e-3, values=50, folds=5),
    "l1-cv-short": Task("logistic", l1_share=1e-2, values=50, folds=5),
    "lasso-cv": Task("squared", l1_share=1e-3, values=50, folds=5),
    "lasso-cv-short": Task("squared", l1_share=1e-2, values=50, folds=5),
    "poisson-cv": Task("poisson", l1_share=1e-3, values=50, folds=5),
    "multinomial-cv": Task("multinomial", l1_share=1e-2, values=50, folds=5),
    "poisson-l1": Task("poisson", l1_n=2.5),
    "poisson-l2": Task("poisson", l2_n=1),
    "exposure-enet": Task("poisson", l1_n=5, l2_n=5, exposure=True),
    "exposure-l2": Task("poisson", l2_n=10, exposure=True),
    "exposure-groups": Task("poisson", l1_n=10, exposure=True, groups=True),
    "tweedie-l2": Task("tweedie", l2_n=10, parameter=1.5, exposure=True),
    "gamma-l1": Task("gamma", l1_n=10),
    "gamma-l2": Task("gamma", l2_n=1),
    "hinge": Task("hinge", l2_n=1),
    "quantile": Task("quantile", l1_n=1, parameter=0.9),
    "svr": Task("epsilon_insensitive", l2_n=1, parameter=0.1),
    "svr-squared": Task("squared_epsilon_insensitive", l2_n=1, parameter=0.1),
    "group-lasso": Task("squared", l1_share=1e-2, groups=True),
    "group-logistic": Task("logistic", l1_share=1e-2, groups=True),
    "multitask": Task("squared", l1_share=1e-2, targets=True),
    "l1-box": Task("logistic", l1_n=1, lower=-0.1, upper=0.2),
    "lasso-positive": Task("squared", l1_share=1e-3, lower=0),
    "l1-standardize": Task("logistic", l1_share=1e-2, standardize=True),
}

_BINARY = "l1 l1-weak l1-strong l2 l2-weak l2-strong enet enet-weak enet-strong"
_SQUARED = "lasso lasso-strong lasso-enet"
_CLASSES = "multinomial-l1 multinomial-l2"
_CLICKS = "l1-2.5 l1-weak l1-strong l2 enet"
# The sets, their kind, the tasks of the default run, and those that `--full` adds. Large come last.
_PLAN = [
    ("heart-raw", TABLES, "l1", "l2"),
    ("heart-std", TABLES, "", "l1 l2"),
    ("abalone-raw", TABLES, "lasso-enet", _SQUARED),
    ("abalone-std", TABLES, "", _SQUARED),
    ("flchain-raw flchain-std", TABLES, "enet", f"{_BINARY} unpenalised"),
    ("kc_housing-raw", TABLES, "lasso", _SQUARED),
    ("kc_housing-std", TABLES, "lasso", _SQUARED),
    ("kc_housing-cubic", TABLES, "lasso", _SQUARED),
    ("credit_default-raw", TABLES, "l1 l2 unpenalised", _BINARY),
    ("credit_default-std", TABLES, "l1 l2 unpenalised", _BINARY),
    ("leukemia-raw", TABLES, "l1", f"{_BINARY} lasso-strong"),
    ("leukemia-std", TABLES, "l1 l2-strong lasso-strong", f"{_BINARY} lasso"),
    ("agaricus-raw", SPARSE, "l1-weak", _BINARY),
    ("dna-raw", SPARSE, "multinomial-l1", _CLASSES),
    ("a9a-raw", SPARSE, "l1 l2", f"{_BINARY} lasso"),
    ("w8a-raw", SPARSE, "enet", _BINARY),
    ("rcv1_small-raw", SPARSE, "l1-weak", f"{_BINARY} lasso-strong"),
    ("sofia_demo-raw", SPARSE, "l2-weak", _BINARY),
    ("agaricus-std a9a-std w8a-std rcv1_small-std sofia_demo-std", SPARSE, "", "l1 l2"),
    ("dna-std", SPARSE, "", _CLASSES),
    ("covtype15k-raw covtype15k-std", TABLES, "multinomial-l2", _CLASSES),
    ("fremtpl2-raw", TABLES, "l1 l2", "enet l1-strong"),
    ("fremtpl2-std", TABLES, "l1", "l2 enet l1-strong"),
    ("news20-tfidf", SPARSE, "l1 l2 l1-strong", "l1-weak l2-weak enet lasso-strong"),
    ("news20-counts", SPARSE, "l1 l2", "l1-strong enet"),
    ("news20_topics-tfidf", SPARSE, "", _CLASSES),
    ("flights-raw", CLICKS, "l1-2.5 l2", f"{_CLICKS} lasso"),
    ("flights-std", CLICKS, "", "l1-strong l2-strong"),
    ("avazu-300k", CLICKS, "l1-2.5 l2", ""),
    ("kddb-300k", CLICKS, "l1-2.5", ""),
    ("criteo-300k", CLICKS, "", "l1-2.5"),
    ("avazu-1m", CLICKS, "", f"{_CLICKS} lasso"),
    ("criteo-1m kddb-1m", CLICKS, "", "l1-2.5 l1-weak l2"),
    ("kc_housing-std kc_housing-cubic a9a-raw", SEARCHES, "lasso-cv", ""),
    ("leukemia-std rcv1_small-raw", SEARCHES, "lasso-cv-short l1-cv-short", ""),
    ("flchain-std credit_default-std a9a-raw", SEARCHES, "l1-cv", ""),
    ("w8a-raw", SEARCHES, "l1-cv-short", "l1-cv"),
    ("abalone-std", SEARCHES, "poisson-cv", ""),
    ("dna-raw covtype15k-std", SEARCHES, "multinomial-cv", ""),
    ("fremtpl2-counts", SEARCHES, "poisson-cv", ""),
    ("news20-tfidf flights-raw", SEARCHES, "l1-cv-short", ""),
    ("abalone-raw", MODELS, "quantile svr svr-squared", "poisson-l1"),
    ("kc_housing-raw", MODELS, "gamma-l2", "gamma-l1"),
    ("kc_housing-std", MODELS, "gamma-l1 lasso-positive", "quantile"),
    ("kc_housing-levels", MODELS, "group-lasso", "gamma-l2"),
    ("credit_default-std", MODELS, "l1-box", "hinge"),
    ("credit_default-raw", MODELS, "l1-standardize", ""),
    ("credit_default-levels", MODELS, "", "group-logistic"),
    ("covtype15k-std", MODELS, "multitask", ""),
    ("dna-raw", MODELS, "", "multitask"),
    ("a9a-raw rcv1_small-raw", MODELS, "hinge", ""),
    ("news20-tfidf", MODELS, "", "hinge"),
    ("fremtpl2-claims", MODELS, "exposure-enet exposure-groups tweedie-l2", "exposure-l2"),
    ("counts-1m", COUNTS, "poisson-l1", "poisson-l2"),
]
_LARGE = ("fremtpl2", "news20", "flights", *sets.CLICK_LOGS, sets.COUNT_LOG)


class Entry(NamedTuple):
    """What is known of a workload before its data is read."""

    kind: str
    default: bool
    large: bool


WORKLOADS = {
    f"{data}/{task}": Entry(kind, task in default.split(), data.startswith(_LARGE))
    for names, kind, default, more in _PLAN
    for data in names.split()
    for task in f"{default} {more}".split()
}


@dataclasses.dataclass(frozen=True)
class Workload:
    """A task on a data set."""

    X: Any
    y: np.ndarray
    task: Task

    @functools.cached_property
    def whole(self) -> judge.Fit:
        """The task on all the rows."""
        task, X, y, n = self.task, self.X, self.y, self.y.size
        terms: dict[str, Any] = {"l2": task.l2_n / n, "parameter": task.parameter}
        if task.exposure:
            X, terms["offset"] = np.ascontiguousarray(X[:, 1:]), np.log(X[:, 0])
        if task.targets:
            y = (y[:, None] == np.unique(y)).astype(float)
        if task.groups:
            terms["groups"] = sets.groups(X)
        if math.isfinite(task.lower) or math.isfinite(task.upper):
            terms["bounds"] = task.lower, task.upper
        if task.standardize:
            terms["scales"] = X.std(axis=0)
        fit = judge.Fit(X, y, task.loss, **terms)
        last = task.l1_n / n + task.l1_share * (top := fit.steepest())
        l1s = np.geomspace(top, last, task.values).tolist() if task.values > 1 else [last]
        return dataclasses.replace(fit, l1s=tuple(l1s), l1_max=top)

    @functools.cached_property
    def folds(self) -> np.ndarray:
        """The number of the fold that holds out each row."""
        return np.random.default_rng(0).permutation(self.y.size) % self.task.folds

    def fits(self) -> list[judge.Fit]:
        """The whole, and then a copy of each fold's training rows."""
        kept = (self.folds != k for k in range(self.task.folds))
        return [
            self.whole,
            *(dataclasses.replace(self.whole, X=self.X[k], y=self.y[k]) for k in kept),
        ]


def accuracies(name: str) -> tuple[float, ...]:
    """The errors (F − F*)/F* to which a workload is timed, with the finest last."""
    return (1e-5,) if TASKS[name.partition("/")[2]].folds else (1e-4, 1e-6)


def workload(name: str, data: Path = REAL_DATA, cache: Path = sets.CACHE) -> Workload:
    """Any set with any task that suits its labels, whether or not the race has that pair."""
    source, _, task = name.partition("/")
    known = {each.partition("/")[0] for each in WORKLOADS}
    if task not in TASKS or not (source in known or (cache / f"{source}.npz").exists()):
        raise ValueError(f"No workload {name!r}: `python -m benchmarks.race --list --full` has all")
    return Workload(*sets.read(source, data, cache), TASKS[task])


def load(name: str, data: Path = REAL_DATA) -> tuple[Any, np.ndarray, dict[str, Any]]:
    """X, y and `make_problem`'s arguments. A path's l1 is its last: `workload` gives them all."""
    fit = workload(name, data).whole
    return fit.X, fit.y, fit.arguments()
