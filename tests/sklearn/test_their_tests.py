"""scikit-learn's own tests, run on our classes. `substitute.py` says how to run a few of them."""

import json
import subprocess
import sys

import pytest

from tests.conftest import CHECKOUT
from tests.sklearn.expected import FAILING, REWORDED
from tests.sklearn.substitute import matches


def is_among(entries, test):
    return any(matches(test, entry) for entry in entries)


QUICK = "test_logistic.py or test_sag.py or (coordinate_descent.py and not (cv or task or path))"


@pytest.mark.parametrize(
    "chosen",
    [
        pytest.param(QUICK, id="quick"),
        pytest.param(f"not ({QUICK})", id="rest", marks=pytest.mark.long),
    ],
)
def test_just_the_listed_ones_fail(chosen, tmp_path):
    file = tmp_path / "outcomes.json"
    command = [sys.executable, "-m", "tests.sklearn.substitute", "-q", f"--outcomes={file}"]
    run = subprocess.run([*command, "-k", chosen], cwd=CHECKOUT, capture_output=True, text=True)
    assert run.returncode in (0, 1) and file.exists(), run.stdout + run.stderr
    outcomes = json.loads(file.read_text())
    entries = [entry for group in FAILING.values() for entry in group]
    failed = {test for test, failure in outcomes.items() if failure}
    listed = {test for test in outcomes if is_among(entries, test)}
    reworded = sum(is_among(REWORDED, test) for test in outcomes)
    print(f"{len(outcomes)} run, {len(failed)} failed, {len(listed)} listed, {reworded} reworded")
    for test in sorted(failed - listed):
        print(f"\n{test}\n{outcomes[test]}")
    wrong = [f"fails: {test}" for test in sorted(failed - listed)]
    wrong += [f"is listed, but passes: {test}" for test in sorted(listed - failed)]
    assert not wrong, "\n".join(wrong)
    assert len(outcomes) > 350, "too few of scikit-learn's tests fitted our classes"
