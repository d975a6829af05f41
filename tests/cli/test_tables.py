"""Training from tables, predicting for them, converting them, and showing their models."""

import csv
import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model, metrics

from sagapp_jax import load_model
from sagapp_jax._files.store import Store
from tests.conftest import CHECKOUT

COUNTS = (
    "--label claims --loss poisson --exposure years --weight share --drop id,kind,cost --l2 0.01"
)
KINDS = "--label kind --drop id,claims,cost --l2 0.01"


@pytest.fixture
def frame(sagapp):
    """It is also in data.csv."""
    rng, n = np.random.default_rng(0), 90
    frame = pd.DataFrame({"id": range(n), "age": rng.normal(size=n).round(2)})
    frame["town"], frame["years"] = rng.choice(["a", "b", "c"], n), rng.integers(1, 9, n) / 4
    frame["share"], signal = rng.integers(1, 4, n), frame["age"] + (frame["town"] == "b")
    frame["claims"] = rng.poisson(frame["years"] * np.exp(signal / 2))
    frame["cost"] = (signal + rng.normal(size=n)).round(2)
    frame["kind"] = np.where(signal + rng.normal(size=n) > 0.5, "high", "low")
    frame.to_csv("data.csv", index=False)
    return frame


def succeed(sagapp, words):
    result = sagapp(*shlex.split(words))
    assert result.code == 0, result.err
    return result


def as_json(sagapp, words):
    return json.loads(succeed(sagapp, f"{words} --json").out)


def test_counts_per_exposure_agree_with_scikit_learn(sagapp, frame):
    result = succeed(sagapp, f"train data.csv model {COUNTS} --tol 1e-13 --no-standardize")
    assert result.err == (
        "sagapp: columns: 1 numeric ('age'); 1 one-hot, with 3 levels ('town'); "
        "3 left out ('id', 'cost', 'kind')\n"
    )
    X, weights = pd.get_dummies(frame[["age", "town"]], prefix_sep="="), frame.share * frame.years
    alpha = 0.01 * frame.share.sum() / weights.sum()
    peer = linear_model.PoissonRegressor(alpha=alpha, solver="newton-cholesky", tol=1e-12)
    peer.fit(X, frame.claims / frame.years, weights)
    shown = as_json(sagapp, "show model")
    assert shown["weights"] == pytest.approx(dict(zip(X, peer.coef_, strict=True)), abs=1e-5)
    assert shown["intercept"] == pytest.approx(peer.intercept_, abs=1e-5)

    means, scores = peer.predict(X) * frame.years, as_json(sagapp, "predict data.csv model out")
    deviance = metrics.mean_poisson_deviance(frame.claims, means, sample_weight=frame.share)
    assert scores["mean_deviance"] == pytest.approx(deviance, rel=1e-5)
    frame[["years", "town", "age"]].rename(columns=str.upper).to_parquet("new")
    assert succeed(sagapp, "predict new model out").out == ""
    assert_allclose(np.loadtxt("out"), means, rtol=1e-4)
    succeed(sagapp, "predict data.csv model out --exposure share")
    assert_allclose(np.loadtxt("out"), peer.predict(X) * frame.share, rtol=1e-4)
    frame[["town", "age"]].to_csv("new", index=False)
    assert "no column 'years', which the model needs" in sagapp("predict", "new", "model", "o").err


@pytest.mark.filterwarnings("ignore:'C' was deprecated:FutureWarning")  # In scikit-learn 1.10.
def test_classes_that_are_text(sagapp, frame):
    flags = (
        f"{KINDS} --class-weight high:2 --no-intercept --no-standardize --tol 1e-12 --test data.csv"
    )
    report = as_json(sagapp, f"train data.csv model {flags}")
    X = pd.get_dummies(frame[["age", "years", "share", "town"]])
    strength = 0.01 * (len(X) + (frame.kind == "high").sum())
    peer = linear_model.LogisticRegression(
        C=1 / strength, class_weight={"high": 2}, fit_intercept=False, tol=1e-12
    ).fit(X, frame.kind)
    assert report["test"]["accuracy"] == pytest.approx(peer.score(X, frame.kind))
    succeed(sagapp, "predict data.csv model out --probabilities")
    found = pd.read_csv("out")
    assert found["prediction"].tolist() == peer.predict(X).tolist()
    assert_allclose(found[["high", "low"]], peer.predict_proba(X), atol=1e-5)
    frame.assign(kind=["low", "other", None] * 30).to_csv("new", index=False)
    result = succeed(sagapp, "predict new model out --json")
    assert json.loads(result.out)["rows"] == 60 and "classes are 'high', 'low'" in result.err
    assert len(Path("out").read_text().split()) == 90


def test_several_targets_share_a_support(sagapp, frame):
    frame["noise"] = np.random.default_rng(1).normal(size=90)
    frame[["cost", "claims", "age", "years", "noise"]].to_csv("data.csv", index=False)
    succeed(sagapp, "convert data.csv data.npz --label cost,claims")
    X, y = frame[["age", "years", "noise"]], frame[["cost", "claims"]]
    peer = linear_model.MultiTaskLasso(0.25, tol=1e-12).fit(X, y)
    for data in ("data.csv", "data.npz"):
        flags = "--label cost,claims --loss squared --group-l1 0.25 --no-standardize --tol 1e-12"
        succeed(sagapp, f"train {data} model {flags}")
        error = as_json(sagapp, f"predict {data} model out")["mean_squared_error"]
        assert_allclose(np.loadtxt("out", delimiter=","), peer.predict(X), atol=1e-5)
        assert error == pytest.approx(metrics.mean_squared_error(y, peer.predict(X)))
    weights = as_json(sagapp, "show model")["weights"]
    assert set(weights["cost"]) == set(weights["claims"]) == {"age", "years"}
    assert as_json(sagapp, f"train data.csv {flags} --cv 3")["cv"]["mean_squared_error"] > error


def test_a_field_is_a_group_and_takes_bounds(sagapp, frame, figures):
    flags = "--label cost --drop id,claims,kind --loss squared --tol 1e-10"
    path = as_json(sagapp, f"path data.csv {flags} --groups fields --count 6 --min-ratio 0.01")
    assert path["path"][0]["nonzeros"] == 0
    seen = set()
    for step in path["path"][1:]:
        succeed(sagapp, f"train data.csv model {flags} --group-l1 {step['group_l1']}")
        weights = as_json(sagapp, "show model")["weights"]
        assert len(weights) == step["nonzeros"]
        seen.add(sum(name.startswith("town=") for name in weights))
    assert seen == {0, 3}
    succeed(sagapp, f"train data.csv model {flags} --bounds town=b=:-1 --bounds age,years=2:2.5")
    weights = as_json(sagapp, "show model")["weights"]
    assert (weights["age"], weights["years"]) == (2, 2) and weights["town=b"] <= -1


@pytest.mark.parametrize("flags", [COUNTS, f"{KINDS} --hash-bits 4 --cross town:share"])
def test_a_converted_table_gives_what_its_text_does(sagapp, frame, flags):
    frame[:40].to_csv("first", index=False)
    frame[40:][frame.columns[::-1]].to_parquet("second")
    reading = re.sub(r" --(loss|l2) \S+", "", flags)
    succeed(sagapp, f"convert first second data.npz {reading}")
    expected = as_json(sagapp, f"train data.csv text {flags} --tol 1e-12 --test data.csv")
    succeed(sagapp, "convert data.csv like.npz --like text")
    scores = as_json(sagapp, "predict data.csv text expected")
    assert as_json(sagapp, "predict like.npz text out") == pytest.approx(scores)
    for words in ("data.npz --checkpoint saved", "data.csv --memory 1G"):
        found = as_json(sagapp, f"train {words} model {flags} --tol 1e-12 --test data.csv")
        assert found["objective"] == pytest.approx(expected["objective"], rel=1e-9)
        assert found["test"] == pytest.approx(expected["test"], rel=1e-5)
    folds = [
        as_json(sagapp, f"train {d} {flags} --cv 2 --tol 1e-12") for d in ("data.csv", "data.npz")
    ]
    assert folds[0]["cv"] == pytest.approx(folds[1]["cv"], rel=1e-5)


def test_a_table_streams_from_disk(sagapp, frame, native):
    pd.concat([frame] * 200).to_csv("long.csv", index=False)
    expected = as_json(sagapp, f"train data.csv model {COUNTS} --tol 1e-9")
    found = as_json(sagapp, f"train long.csv model {COUNTS} --tol 1e-9 --memory 1M")
    assert found["converged"] and found["objective"] == pytest.approx(expected["objective"])


def test_rare_levels_are_pooled_in_a_large_field(sagapp):
    users = [f"u{k}" for k in range(300)] + ["often"] * 5
    Path("data").write_text("user,y\n" + "".join(f"{u},{k % 2}\n" for k, u in enumerate(users * 2)))
    assert (
        "with 1 levels, and 300 rare ones pooled" in succeed(sagapp, "convert data a --label y").err
    )
    assert Store("a").encoding.names(range(2)) == ["user=often", "user=(rare)"]
    succeed(sagapp, "convert data a --label y --min-count 1")
    assert Store("a").shape == (610, 301)


def test_names_stay_text(sagapp, frame, figures):
    nasty = {"a": "=1+1", "b": "\x1b[2J\u202e$x^$", "c": 'a;=b,"c"'}
    frame = frame.replace({"town": nasty, "kind": {"high": "@SUM(A1)", "low": "-1"}})
    frame.rename(columns={"town": "+t\x07"}).to_csv("data.csv", index=False)
    outputs = [succeed(sagapp, f"train data.csv model {KINDS}").err]
    outputs += [succeed(sagapp, f"show model {f}").out for f in ("--plot w.png", "--json", "--csv")]
    outputs += [succeed(sagapp, "predict data.csv model - --probabilities -q").out]
    assert not re.search("[\0-\t\v-\x1f\u202e]", "".join(outputs))
    names = {row[0] for row in csv.reader(io.StringIO(outputs[3]))}
    assert {r"'+t\x07==1+1", '\'+t\\x07=a;=b,"c"', "(intercept)", "age"} < names
    assert outputs[4].startswith("prediction,-1,'@SUM(A1)\n")
    assert "+t\x07==1+1" in json.loads(outputs[2])["weights"]
    assert len(figures[0].axes[0].patches) == 6


def test_show_lists_the_largest_first(sagapp):
    model = CHECKOUT / "tests" / "files" / "version_2.model"
    assert succeed(sagapp, f"show {model} --top 1").out.splitlines()[:6] == [
        "multinomial loss, l1 0.01; 3 of 12 weights are not zero",
        "",
        "class -1",
        "          0.5  (intercept)",
        "           -2  3",
        "               and 1 more; see --top",
    ]
    shown = as_json(sagapp, f"show {model}")
    assert shown["weights"] == {"-1": {"3": -2, "0": 1 / 3}, "2": {}, "7": {"1": 1e-300}}
    assert shown["intercept"] == {"-1": 0.5, "2": -0.125, "7": -0.375}
    assert succeed(sagapp, f"show {model} --csv").out.startswith("class,name,weight\n-1,(inter")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train data.csv --l2 1", "name its label with --label"),
        ("train data.csv --l2 1 --drop id", "--drop is for a table, so it needs --label"),
        ("train data.csv --label kind --loss squared", "line 2, column 'kind': '"),
        ("train data.csv --label cost,claims", "several targets need --loss squared"),
        ("train data.csv --label kind --exposure claims", "is not above zero, as an exposure"),
        ("train data.csv --label kind --weight age", "is negative, which a weight cannot be"),
        ("train data.csv --label town --offset age", "an offset needs one score"),
        ("train data.csv --label kind --bounds size=0:1", "--bounds names 'size', which is not"),
        ("train data.csv --label kind --class-weight mid:2", "names mid, which is no label"),
        ("train data.csv --label kind --model-format liblinear", "no room for a table's encoding"),
        ("train data.csv --label kind --zero-based yes", "is for LIBSVM text"),
        ("train data.npz --loss squared", "the labels are text"),
        ("train data.npz --label town", "--label cannot change how data.npz was encoded"),
        ("train data.npz --test other.npz", "convert it with --like MODEL"),
        ("convert data.csv new --like data.npz --label kind", "--like fixes the encoding"),
        ("convert data.csv new --hash-bits 4", "--hash-bits is for a table"),
        ("show data.csv", "not a sagapp model"),
    ],
)
def test_a_mistake_is_named(sagapp, frame, words, message):
    succeed(sagapp, "convert data.csv data.npz --label kind")
    succeed(sagapp, "convert data.csv other.npz --label kind --drop id")
    result = sagapp(*words.split())
    assert result.code and message in result.err.splitlines()[-1]
    assert sorted(path.name for path in Path().iterdir()) == ["data.csv", "data.npz", "other.npz"]


def test_from_standard_input_and_with_no_rows(sagapp, frame):
    command = [sys.executable, "-m", "sagapp_jax", "convert", "-", "piped", "--label", "kind"]
    for content in (Path("data.csv").read_bytes(), frame.to_parquet()):
        subprocess.run(command, input=content, check=True, env={"PYTHONPATH": str(CHECKOUT)})
        assert Store("piped").shape == (90, 9)
    succeed(sagapp, f"train data.csv model {KINDS}")
    Path("empty").touch()
    assert as_json(sagapp, "predict empty model out") == {"rows": 0}
    assert Path("out").read_text() == ""


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "flags", "score", "most"),
    [
        ("flchain", "--label death --drop chapter", "log_loss", 0.3),
        ("credit_default", "--label default.payment.next.month --drop ID", "log_loss", 0.47),
        ("covtype15k", "--label Cover_Type --drop Id --loss multinomial", "log_loss", 0.75),
        ("leukemia", "--label y", "log_loss", 0.1),
        ("kc_housing", "--label price --loss gamma", "mean_deviance", 0.1),
        ("fremtpl2", "--label ClaimNb --loss poisson --exposure Exposure", "mean_deviance", 0.33),
    ],
)
def test_real_tables_train_as_they_are(sagapp, shared_data, name, flags, score, most):
    data = shared_data / "tables" / f"{name}.csv.xz"
    assert as_json(sagapp, f"train {data} model {flags} --l1 1e-4")["converged"]
    assert as_json(sagapp, f"predict {data} model out")[score] < most
    assert load_model("model").fit_intercept
