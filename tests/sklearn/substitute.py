"""A pytest plugin that runs scikit-learn's own tests with our classes in the place of its own.

    python -m tests.sklearn.substitute [pytest's options, such as -k warm_start]

It writes the outcome of each test that fitted one of ours to the file named by `--outcomes`.
Those in `expected.REWORDED` run with their patterns for messages left out. To save
time it drops some near repeats, unless it is given `--every-case`.
"""

import collections
import fnmatch
import functools
import inspect
import json
import os
import random
import re
import sys
from pathlib import Path

import pytest
import sklearn
from sklearn import linear_model, svm

import sagapp_jax.sklearn as ours
import tests.conftest  # noqa: F401  For its flags, which shorten compiling.
from tests.sklearn.expected import REWORDED

ROOT = Path(sklearn.__file__).parent
FILES = [
    "linear_model/_glm/tests/test_glm.py",
    "linear_model/tests/test_common.py",
    "linear_model/tests/test_coordinate_descent.py",
    "linear_model/tests/test_least_angle.py",
    "linear_model/tests/test_logistic.py",
    "linear_model/tests/test_quantile.py",
    "linear_model/tests/test_ridge.py",
    "linear_model/tests/test_sag.py",
    "linear_model/tests/test_sparse_coordinate_descent.py",
    "svm/tests/test_bounds.py",
    "svm/tests/test_sparse.py",
    "svm/tests/test_svm.py",
    "utils/tests/test_class_weight.py",
]
# `solver` changes no objective for the estimators of these files, so each case runs with one.
_ONE_SOLVER = {"test_glm.py", "test_quantile.py", "test_ridge.py"}
_OTHERS = re.compile("array_api|_gcv|ridge_cv")  # RidgeCV's tests refit a Ridge for each row.
_NAMES = re.compile(rf"\b({'|'.join(ours.__all__)})\b")


class Substitute:
    def __init__(self):
        self.outcomes, self.used = {}, False

    def pytest_addoption(self, parser):
        parser.addoption("--outcomes", type=Path, default=Path(os.devnull))
        parser.addoption("--every-case", action="store_true")

    def pytest_collection(self):
        for name in ours.__all__:
            thing = getattr(ours, name)
            if inspect.isclass(thing):
                thing.fit = self._watched(thing.fit)
            else:
                thing = self._watched(thing)
            setattr(svm if hasattr(svm, name) else linear_model, name, thing)

    def _watched(self, fit):
        @functools.wraps(fit)
        def watched(*args, **kwargs):
            self.used = True
            return fit(*args, **kwargs)

        return watched

    def pytest_collection_modifyitems(self, config, items):
        items[:] = [x for x in items if not _OTHERS.search(x.name) and _NAMES.search(_text(x))]
        if not config.getoption("every_case"):
            items[:] = _thinned(items)

    def pytest_runtest_setup(self):
        self.used = False

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        with pytest.MonkeyPatch.context() as patch:
            if any(matches(f"{item.path.name}::{item.name}", entry) for entry in REWORDED):
                for name in ("raises", "warns"):
                    patch.setattr(pytest, name, _with_any_words(getattr(pytest, name)))
            return (yield)

    def pytest_runtest_logreport(self, report):
        if report.failed or (report.when == "call" and report.passed and self.used):
            name = report.nodeid.rpartition("/tests/")[2]
            self.outcomes[name] = report.longreprtext if report.failed else None

    def pytest_sessionfinish(self, session):
        session.config.getoption("outcomes").write_text(json.dumps(self.outcomes))


def matches(test, entry):
    """Whether an entry of `expected` stands for this case of a test, given as file::name[case]."""
    (name, _, case), (listed, _, pattern) = test.partition("["), entry.partition("[")
    return listed in (name, name.partition("::")[2]) and fnmatch.fnmatchcase(case, pattern or "*")


def _with_any_words(check):
    return lambda kind, match=None: check(kind)


def _parameters(item):
    return getattr(getattr(item, "callspec", None), "params", {})


def _but_for_the_solver(item):
    if item.path.name not in _ONE_SOLVER:
        return item.nodeid
    others = {name: value for name, value in _parameters(item).items() if name != "solver"}
    return item.function, repr(others)


def _thinned(items):
    """A search makes some 500 fits, so each test of one keeps two cases, chosen by a seed."""
    distinct = {_but_for_the_solver(item): item for item in reversed(items)}
    kept, searches = set(distinct.values()), collections.defaultdict(list)
    for item in items:
        if re.search(r"\b(Lasso|ElasticNet)CV\b", _text(item)):
            searches[item.function].append(item)
    for cases in searches.values():
        kept -= set(random.Random(0).sample(cases, max(len(cases) - 2, 0)))
    return [item for item in items if item in kept]


def _text(item):
    """The test's parameters and code, with that of the functions of its file that it calls."""
    called = [getattr(item.module, name, None) for name in item.function.__code__.co_names]
    own = [f for f in called if inspect.isfunction(f) and f.__module__ == item.module.__name__]
    values = [x for v in _parameters(item).values() for x in (v if type(v) is tuple else [v])]
    kinds = [getattr(value, "__name__", type(value).__name__) for value in values]
    return " ".join([*kinds, *map(_body, [item.function, *own])])


@functools.cache
def _body(function):
    return inspect.getsource(function).partition("def ")[2]


if __name__ == "__main__":
    options = ["-c", os.devnull, f"--rootdir={ROOT}", "-p", "no:cacheprovider", "--tb=short"]
    paths = [str(ROOT / file) for file in FILES]
    sys.exit(pytest.main([*options, *paths, *sys.argv[1:]], plugins=[Substitute()]))
