"""`sagapp convert`, and converted files as DATA."""

import gzip
import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file

from benchmarks.datasets import click_log
from sagapp_jax import load_model
from sagapp_jax._data import load
from sagapp_jax._files.store import Store
from sagapp_jax._model import margins

L1 = 1e-3
SMALL = ["--memory", "600K"]


@pytest.fixture
def clicks(sagapp):
    """A text file `text` sorted by label, and `data` converted from it. SMALL streams them."""
    X, y = click_log(8000, 500)
    X, y = X[np.argsort(y)], np.sort(y)
    dump_svmlight_file(X, y, "text", zero_based=False)
    assert sagapp("convert", "text", "data").code == 0
    return X, y


@pytest.fixture
def streamed(native, monkeypatch):
    """Fails a command that loads the rows."""
    monkeypatch.setattr(load, "load_rows", None)


def files():
    return {path: path.read_bytes() for path in Path().iterdir()}


def test_sources_of_every_kind_are_joined_in_order_without_jax(sagapp, write):
    parts = [write(-1, 1, name=name, seed=seed) for seed, name in enumerate("abc")]
    Path("b").write_bytes(gzip.compress(Path("b").read_bytes()))
    command = [sys.executable, "-X", "importtime", "-m", "sagapp_jax", "convert"]
    result = subprocess.run(
        [*command, "a", "b", "--features", "9", "-", "all"],
        input=Path("c").read_text(),
        env=os.environ | {"PYTHONPATH": str(Path(load.__file__).parents[2])},
        capture_output=True,
        text=True,
    )
    size = os.path.getsize("all")
    assert result.stdout == f"270 rows, 9 columns and 1,620 entries in {size:,} bytes\n"
    assert " jax\n" not in result.stderr and " argparse\n" in result.stderr
    X, y = zip(*Store("all").matrices(), strict=True)
    np.testing.assert_allclose(sp.vstack(X)[:, :6].toarray(), np.vstack([X for X, _ in parts]))
    np.testing.assert_array_equal(np.hstack(y), np.hstack([y for _, y in parts]))


@pytest.mark.parametrize(
    ("classes", "arguments"),
    [
        ((3, 1, 2), "train {} {}.model --l1 0.01 --class-weight balanced --test {}"),
        ((2, 1), "train {} {}.model -s 6 -B 1 -R"),
        ((-1, 1), "train {} --l1 0.01 --cv 3"),
        ((-1, 1), "path {} {}.model --count 3 --cv 2"),
    ],
)
def test_a_converted_file_gives_what_its_text_does(sagapp, write, classes, arguments):
    write(*classes, name="text")
    assert sagapp("convert", "-q", "text", "data").out == ""
    text, data = (sagapp(*arguments.replace("{}", name).split()) for name in ("text", "data"))
    assert text.code == 0 and data == text
    if "model" in arguments:
        assert Path("data.model").read_bytes() == Path("text.model").read_bytes()


@pytest.mark.parametrize("data", ["data", "text"])
def test_training_within_a_budget_is_certified(sagapp, clicks, streamed, data):
    (X, y), before = clicks, set(os.listdir())
    arguments = ["train", data, "model", "--l1", L1, "--tol", 1e-8, "--test", "text", "--json"]
    result = sagapp(*arguments, *SMALL)
    figures, w = json.loads(result.out), load_model("model").coefficients.toarray()[0]
    slopes = X.T @ (-y / (1 + np.exp(y * (X[:, : w.size] @ w)))) / y.size
    assert figures["converged"] and np.abs(slopes).max() < 1.01 * L1
    np.testing.assert_allclose(slopes[w != 0], -L1 * np.sign(w[w != 0]), rtol=0.01)
    assert figures["test"]["correct"] == np.sum((X @ w > 0) == (y > 0))
    assert set(os.listdir()) == before | {"model"}


def test_a_streamed_path_ends_where_train_does(sagapp, clicks, streamed):
    path = json.loads(sagapp("path", "data", "--l1", f"0.01,{L1}", "--json", *SMALL).out)["path"]
    alone = json.loads(sagapp("train", "data", "model", "--l1", L1, "--json", *SMALL).out)
    assert (
        abs(path[1]["objective"] - alone["objective"]) <= max(path[1]["gap"], alone["gap"]) < 1e-4
    )


def test_a_streamed_run_resumes(sagapp, clicks, streamed, ctrl_c):
    arguments = ["train", "data", "model", "--l1", L1, "--tol", 1e-8, *SMALL]
    unbroken = sagapp(*arguments), Path("model").read_bytes()
    ctrl_c(2)
    assert sagapp(*arguments, "--checkpoint", "run").code == 130
    assert (sagapp(*arguments, "--checkpoint", "run"), Path("model").read_bytes()) == unbroken
    clicks[0].data[-1] = 2
    dump_svmlight_file(*clicks, "text", zero_based=False)
    sagapp("convert", "text", "data")
    assert "another run: X differs." in sagapp(*arguments, "--checkpoint", "run").err


@pytest.mark.parametrize("widest", [0, 10**6], ids=["searched", "table"])
@pytest.mark.parametrize("classes", [(-1, 1), tuple(range(8))])
def test_predictions_are_those_of_the_text(sagapp, write, monkeypatch, classes, widest):
    monkeypatch.setattr(margins, "_WIDEST_TABLE", widest)
    write(*classes)
    sagapp("train", "data", "model", "--l1", 0.06, "--intercept")
    rng = np.random.default_rng(0)
    for width, zero_based in (4, False), (9, False), (9, True):
        X = sp.random(1500, width, 0.6, "csr", random_state=rng)
        dump_svmlight_file(X, rng.choice(classes, 1500), "text", zero_based=zero_based)
        sagapp("convert", "text", "blocks")
        assert len(list(Store("blocks").matrices())) > 2
        results, tables = [], []
        for name in "text", "blocks":
            results.append(sagapp("predict", name, "model", "out", "--probabilities", "--scores"))
            tables.append(np.loadtxt("out", skiprows=1))
        assert results[0].out == results[1].out and ("index 0" in results[1].err) == zero_based
        np.testing.assert_allclose(*tables, rtol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("convert text", 2, "needs a SOURCE and then a TARGET"),
        ("convert text -", 2, "TARGET must be a file"),
        ("convert text bad", 1, "bad: not a converted file, so it is left as it is"),
        ("convert text bad data", 1, "bad, line 2: the value 'x' is not a number"),
        ("convert text missing data", 1, "missing: No such file"),
        ("convert data new", 1, "data is already converted"),
        ("convert text data", 1, "data: File too large"),
        ("train text model --memory 1M", 1, "File too large"),
        ("train data model --memory lots", 2, "--memory: expected a size"),
        ("train text model --memory 1K", 1, "but text needs at least"),
        ("train data model -B 1", 1, "-B cannot add a column to a converted file"),
        ("train text model -B 1 --memory 1G", 1, "-B cannot add a column with --memory"),
        ("train data model --zero-based yes", 1, "--zero-based yes cannot apply to data"),
        ("train data model --memory 600K --backend jax", 1, "does not go with the jax back end"),
        ("train cut model", 1, "cut is truncated or corrupt"),
        ("train flipped model", 1, "flipped: block"),
        ("predict flipped model out", 1, "flipped: block"),
        ("predict data model text", 1, "text: not known to be predictions"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(sagapp, clicks, arguments, code, message):
    Path("bad").write_text("1 1:1\n-1 2:x\n")
    Path("out").write_text("labels 1 -1\n1 0.75 0.25\n")
    Path("model").write_bytes((Path(__file__).parents[1] / "files/version_1.model").read_bytes())
    content = bytearray(Path("data").read_bytes())
    Path("cut").write_bytes(content[:-100])
    content[int(Store("data").index["position"][-2]) + 99] ^= 1
    Path("flipped").write_bytes(content)
    before, limits = files(), resource.getrlimit(resource.RLIMIT_FSIZE)
    if "too large" in message:
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        result = sagapp(*arguments.split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.code == code and message in result.err.splitlines()[-1]
    assert result.err.count("sagapp: error:") == 1 and files() == before
