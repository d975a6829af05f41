"""Held-out scores and cross-validation, against scikit-learn."""

import json
from pathlib import Path

import numpy as np
import pytest
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

from sagapp_jax import load_model
from sagapp_jax._model.folds import assign
from sagapp_jax._model.scores import Scored, measure
from tests.conftest import CHECKOUT

pytestmark = pytest.mark.filterwarnings("ignore:'C' was deprecated:FutureWarning")


def expected_scores(y, probabilities, weights=None):
    classes = np.unique(y)
    right = np.count_nonzero(classes[probabilities.argmax(axis=1)] == y)
    ranked = probabilities[:, 1] if classes.size == 2 else probabilities
    return {
        "rows": y.size,
        "correct": right,
        "accuracy": np.average(classes[probabilities.argmax(axis=1)] == y, weights=weights),
        "log_loss": metrics.log_loss(y, probabilities, sample_weight=weights),
        "auc": metrics.roc_auc_score(y, ranked, multi_class="ovr", sample_weight=weights),
    }


def folds_of(y, count, seed=0):
    return assign(count, len(y), y, seed=seed)


@pytest.mark.parametrize(
    ("classes", "loss"), [((1, 0), "logistic"), ((3, 1, 2), "logistic"), ((3, 1, 2), "multinomial")]
)
def test_train_and_predict_give_scikit_learns_scores(sagapp, write, classes, loss):
    write(*classes)
    _, y = write(*classes, name="test", seed=1)
    with open("test", "a") as file:  # Empty rows tie.
        file.writelines(f"{label}\n" for label in classes)
    flags = ["--l1", 0.02, "--intercept", "--loss", loss, "--test", "test"]
    trained = json.loads(sagapp("train", "data", "model", *flags, "--json").out)
    predicted = sagapp("predict", "test", "model", "output", "--probabilities", "--json")
    expected = expected_scores(np.r_[y, classes], np.loadtxt("output", skiprows=1)[:, 1:])
    assert trained["test"] == json.loads(predicted.out) == pytest.approx(expected)

    lines = sagapp("predict", "test", "model", "output", "--scores").out.splitlines()
    assert lines[1:] == [f"log loss {expected['log_loss']:.6f}", f"AUC {expected['auc']:.6f}"]
    summary = sagapp("train", "data", "model", *flags).out.splitlines()
    assert summary[4:] == [f"test {line}" for line in lines]


@pytest.mark.parametrize(
    ("text", "keys"), [("1 1:1\n1 2:1\n", {"log_loss"}), ("1 1:1\n0 1:1\n7 2:1\n", set())]
)
def test_a_score_that_the_labels_do_not_define_is_left_out(sagapp, write, text, keys):
    write(0, 1)
    Path("test").write_text(text)
    report = json.loads(sagapp("train", "data", "model", "--test", "test", "--json").out)
    assert set(report["test"]) == {"rows", "correct", "accuracy"} | keys


def test_cross_validation_matches_refitting_without_each_fold(sagapp, write):
    X, y = write(0, 1)
    flags = "--l2 0.1 --cv 3 --seed 4 --tol 1e-12 --intercept --class-weight balanced --json"
    report = json.loads(sagapp("train", "data", *flags.split()).out)
    folds, weights = folds_of(y, 3, seed=4), 1 / np.bincount(y)[y]
    probabilities = np.empty((90, 2))
    for used in (folds != fold for fold in range(3)):
        peer = LogisticRegression(C=1 / (0.1 * weights[used].sum()), tol=1e-12)
        probabilities[~used] = peer.fit(X[used], y[used], weights[used]).predict_proba(X[~used])
    assert report["cv"] == pytest.approx(expected_scores(y, probabilities, weights), rel=1e-5)
    assert (report["converged"], len(report["folds"])) == (True, 3)
    assert [path.name for path in Path().iterdir()] == ["data"]


@pytest.mark.parametrize("seed", range(5))
def test_folds_share_out_every_class_evenly(seed):
    rng = np.random.default_rng(seed)
    y, count = np.sort(rng.integers(4, size=rng.integers(20, 200))), rng.integers(2, 9)
    folds = folds_of(y, count, seed)
    for chosen in (folds, *(folds[y == label] for label in range(4))):
        assert np.ptp(np.bincount(chosen, minlength=count)) <= 1
    assert (folds != folds_of(y, count, seed + 1)).any()


def test_a_fold_that_would_lose_a_class_is_refused_with_an_intercept(sagapp):
    Path("data").write_text("0 1:1\n0 1:2\n1 2:1\n")
    result = sagapp("train", "data", "--l2", 1, "--cv", 2, "--intercept")
    assert (result.code, "class 1 has one row" in result.err) == (1, True)


def test_a_weight_scores_as_repeated_rows_do():
    rng, model = np.random.default_rng(0), load_model(CHECKOUT / "tests/files/version_2.model")
    counts = rng.integers(0, 4, 50)
    rows = Scored(rng.integers(0, 3, (50, 3)) / 2, rng.choice(model.labels, 50))
    weighted = measure(model.family, rows._replace(weights=counts / 7))
    repeated = measure(model.family, rows.rows(np.repeat(np.arange(50), counts)))
    for key in ("accuracy", "log_loss", "auc"):
        assert weighted[key] == pytest.approx(repeated[key])
