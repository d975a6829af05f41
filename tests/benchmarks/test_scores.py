import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import log_loss

from benchmarks.race import scores
from benchmarks.workloads import Task, Workload


def heat(*points, fault="", cap=10):
    runs = [{"seconds": seconds, "objective": 2 * (1 + error)} for seconds, error in points]
    return {"runs": runs, "fault": fault, "cap": cap}


RESULT = {
    "heats": {
        scores.OURS: heat((1, 1e-3), (2, 0)),
        "steady": heat((2, 1e-3), (6, 1e-7)),
        "quick, then stopped": heat((1, 1e-5), fault="cap"),
    }
}


def test_a_crossing_is_interpolated_in_log_suboptimality():
    assert scores.time_to(RESULT, "steady", 1e-4) == (pytest.approx(3), True)
    assert scores.time_to(RESULT, "steady", 1e-6) == (pytest.approx(5), True)


def test_a_stopped_peer_is_recorded_at_its_cap():
    assert scores.time_to(RESULT, "quick, then stopped", 1e-6) == (10, False)


def test_the_judge_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    X, y, w = rng.normal(size=(20, 3)), rng.choice([-1.0, 1.0], 20), rng.normal(size=3)
    work = Workload("", Task("logistic", l1_n=2, l2_n=4), sp.csr_matrix(X), y)
    expected = log_loss(y, 1 / (1 + np.exp(-X @ w))) + 0.1 * np.abs(w).sum() + 0.1 * w @ w
    assert work.objective(w) == pytest.approx(expected)
