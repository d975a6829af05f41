"""A pytest plugin that runs scikit-learn's own tests with our classes in the place of its four.

    python -m tests.sklearn.substitute [pytest's options, such as -k warm_start]

It writes the outcome of each test that fitted one of ours to the file named by `--outcomes`.
Those in `expected.REWORDED` run with their patterns for messages left out.
"""

import fnmatch
import functools
import inspect
import json
import os
import re
import sys
from pathlib import Path

import pytest
import sklearn
from sklearn import linear_model

import sagapp_jax.sklearn as ours
import tests.conftest  # noqa: F401  For its flags, which shorten compiling.
from tests.sklearn.expected import REWORDED

ROOT = Path(sklearn.__file__).parent
FILES = [
    "linear_model/tests/test_common.py",
    "linear_model/tests/test_coordinate_descent.py",
    "linear_model/tests/test_least_angle.py",
    "linear_model/tests/test_logistic.py",
    "linear_model/tests/test_sag.py",
    "linear_model/tests/test_sparse_coordinate_descent.py",
    "svm/tests/test_bounds.py",
    "utils/tests/test_class_weight.py",
]
_NAMES = re.compile(rf"\b({'|'.join(ours.__all__)})\b")


class Substitute:
    def __init__(self):
        self.outcomes, self.used = {}, False

    def pytest_addoption(self, parser):
        parser.addoption("--outcomes", type=Path, default=Path(os.devnull))

    def pytest_collection(self):
        for name in ours.__all__:
            kind = getattr(ours, name)
            if "fit" in vars(kind):
                kind.fit = self._watched(kind.fit)
            setattr(linear_model, name, kind)

    def _watched(self, fit):
        @functools.wraps(fit)
        def watched(*args, **kwargs):
            self.used = True
            return fit(*args, **kwargs)

        return watched

    def pytest_collection_modifyitems(self, items):
        items[:] = [
            item for item in items if "array_api" not in item.name and _NAMES.search(_text(item))
        ]

    def pytest_runtest_setup(self):
        self.used = False

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        with pytest.MonkeyPatch.context() as patch:
            if any(matches(item.name, entry) for entry in REWORDED):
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
    """Whether an entry of `expected` stands for this case of a test."""
    (name, _, case), (listed, _, pattern) = test.partition("["), entry.partition("[")
    return name == listed and fnmatch.fnmatchcase(case, pattern or "*")


def _with_any_words(check):
    return lambda kind, match=None: check(kind)


def _text(item):
    """The test's parameters and code, with that of the functions of its file that it calls."""
    called = [getattr(item.module, name, None) for name in item.function.__code__.co_names]
    own = [f for f in called if inspect.isfunction(f) and f.__module__ == item.module.__name__]
    values = getattr(getattr(item, "callspec", None), "params", {}).values()
    kinds = [(value if inspect.isclass(value) else type(value)).__name__ for value in values]
    return " ".join([*kinds, *map(_body, [item.function, *own])])


@functools.cache
def _body(function):
    return inspect.getsource(function).partition("def ")[2]


if __name__ == "__main__":
    options = ["-c", os.devnull, f"--rootdir={ROOT}", "-p", "no:cacheprovider", "--tb=short"]
    paths = [str(ROOT / file) for file in FILES]
    sys.exit(pytest.main([*options, *paths, *sys.argv[1:]], plugins=[Substitute()]))
