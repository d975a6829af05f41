"""An output replaces an earlier one of its kind, and no other file."""

import gzip
import io
import os
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from matplotlib.figure import Figure
from PIL import Image

from sagapp_jax._model import fitter

TESTS = Path(__file__).parents[1]
TABLE = b"x,y\n1,no\n2,yes\n3,no\n4,yes\n"
ROWS = b"1 1:1\n-1 2:1\n1 1:2\n-1 1:1 2:3\n"
LIBLINEAR = b"solver_type L2R_LR\nnr_class 2\nlabel 1 -1\nnr_feature 2\nbias -1\nw\n1 \n-1 \n"


def written(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def archive(file):
    with zipfile.ZipFile(file, "w") as opened:
        opened.writestr("header.json", '{"format": "mine"}')


# Each file, with the kind that it is of.
FILES = {
    "table": (TABLE, None),
    "LIBSVM rows": (ROWS, None),
    "labels": (b"1\n1\n-1\n-1\n", None),
    "the first predictions": (b"1\n-1\n", None),
    "the predictions and more": (b"1\n-1\n1\n-1\n1\n", None),
    "numbers with no header": (b"1,0.25,0.75\n-1,0.5,0.5\n", None),
    "a column called prediction": (b"prediction,y,age\n1,0,1\n", None),
    "probabilities with an id": (b"prediction,no,yes,id\nno,0.75,0.25,7\n", None),
    "a column called solver_type": (b"solver_type y\nL2R_LR 1\n", None),
    "one line end": (b"\n", None),
    "gzip": (gzip.compress(ROWS), None),
    "cut gzip": (gzip.compress(ROWS)[:-9], None),
    "UTF-16": (TABLE.decode().encode("utf-16"), None),
    "Parquet": (written(lambda file: pq.write_table(pa.table({"x": [1]}), file)), None),
    "arrays": (written(lambda file: np.savez(file, w=[1])), None),
    "zip": (written(archive), None),
    "photograph": (written(lambda file: Image.new("L", (2, 2)).save(file, "png")), None),
    "scan": (written(lambda file: Image.new("1", (2, 2)).save(file, "pdf")), None),
    "drawing": (b'<?xml version="1.0"?>\n<svg width="1"></svg>', None),
    **{
        f"model {v}": ((TESTS / f"files/version_{v}.model").read_bytes(), "model")
        for v in (1, 2, 3, 4)
    },
    "LIBLINEAR's model": (LIBLINEAR, "model"),
    "compressed model": (gzip.compress(LIBLINEAR), "model"),
    **{f"data {v}": ((TESTS / f"files/version_{v}.npz").read_bytes(), "converted") for v in (1, 2)},
    "checkpoint": ((TESTS / "solve/version_1.checkpoint").read_bytes(), "checkpoint"),
    **{
        form: (written(lambda file, form=form: Figure().savefig(file, format=form)), "plot")
        for form in ("png", "svg", "pdf")
    },
    "probabilities": (b"labels 1 -1\n1 0.731059 0.268941\n", "predictions"),
    "a table's probabilities": (b'prediction,"a,b",c\n"a,b",0.75,0.25\n', "predictions"),
}
COMMANDS = {
    "train data out.png --l2 0.1": "model",
    "train data out.png -s 0": "model",
    "path data out.png --test data --l1 0.1": "model",
    "train data new --l2 0.1 --plot out.png": "plot",
    "path data --l1 0.1 --plot out.png": "plot",
    "show model --plot out.png": "plot",
    "train data new --l2 0.1 --checkpoint out.png": "checkpoint",
    "convert data out.png": "converted",
    "convert table out.png --label y": "converted",
    "predict data model out.png": "predictions",
    "predict data model out.png --probabilities": "predictions",
}


@pytest.fixture(autouse=True)
def inputs(sagapp):
    for name, content in {"data": ROWS, "table": TABLE, "model": LIBLINEAR}.items():
        Path(name).write_bytes(content)


@pytest.fixture
def refuses(sagapp, monkeypatch):
    """Holds a command to failing before any fit, in one line, with every file as it was."""
    monkeypatch.setattr(fitter, "Fitter", None)

    def state():
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path().iterdir()}

    def refuses(command, message):
        before, result = state(), sagapp(*command.split())
        assert (result.code, result.out, result.err.count("\n")) == (1, "", 1)
        assert result.err.startswith(f"sagapp: error: {message}")
        assert state() == before

    return refuses


@pytest.mark.parametrize("command", COMMANDS)
def test_no_file_of_another_kind_is_replaced(refuses, command):
    for content, kind in FILES.values():
        if kind != COMMANDS[command]:
            Path("out.png").write_bytes(content)
            refuses(command, "out.png: not ")


@pytest.mark.parametrize("command", [each for each in COMMANDS if "checkpoint" not in each])
def test_an_empty_file_and_any_of_the_same_kind_are_replaced(sagapp, command):
    assert sagapp(*command.split()).code == 0
    expected = Path("out.png").read_bytes()
    assert sagapp(*command.split()).code == 0
    for content in [b""] + [each for each, kind in FILES.values() if kind == COMMANDS[command]]:
        Path("out.png").write_bytes(content)
        assert sagapp(*command.split()).code == 0
        assert Path("out.png").read_bytes() == expected


@pytest.mark.parametrize("command", ["train", "path --cv 2"])
def test_a_pattern_of_two_files_loses_neither(refuses, command):
    Path("day_1.csv").write_bytes(TABLE)
    Path("day_2.csv").write_bytes(TABLE)
    refuses(
        f"{command} day_1.csv day_2.csv --label y",
        "day_2.csv: not a model of sagapp or LIBLINEAR, so it is left as it is: name another file "
        "for the model. To fit several data files, join them with sagapp convert",
    )


def test_the_default_model_and_a_link_are_checked_too(refuses):
    Path("data.model").write_bytes(TABLE)
    Path("link").symlink_to("table")
    refuses("train data", "data.model: not a model")
    refuses("train data link", "link: not a model")
    refuses("predict data model link", "link: not known to be predictions")


@pytest.mark.parametrize("name", ["run.2", "run.3"])
def test_further_checkpoints_are_checked_before_the_first_fit(refuses, name):
    Path("three").write_text("1 1:1\n2 2:1\n3 3:1\n")
    refuses(f"train three {name} --l2 1 --checkpoint run", f"{name}: refusing to overwrite MODEL")
    Path(name).write_bytes(ROWS)
    refuses("train three new --l2 1 --checkpoint run", f"{name}: not a sagapp checkpoint")


def test_a_name_that_the_run_cannot_need_is_no_obstacle(sagapp):
    Path("run.2").write_bytes(ROWS)
    assert sagapp("train", "run.2", "new", "--l2", 0.1, "--checkpoint", "run").code == 0


@pytest.mark.parametrize("output", ["out", "link"])
def test_predictions_replace_any_earlier_ones(sagapp, output):
    Path("link").symlink_to("out")
    Path("other").write_text("0 2:4\n")
    for arguments, expected in [
        ("data", "1\n-1\n1\n-1\n"),
        ("other", "-1\n"),
        ("data --margins", "1\n-1\n2\n-2\n"),
        ("other --probabilities", "labels 1 -1\n"),
        ("data", "1\n-1\n1\n-1\n"),
    ]:
        data, *flags = arguments.split()
        assert sagapp("predict", data, "model", output, *flags).code == 0
        assert Path("out").read_text().startswith(expected)
    assert Path("link").is_symlink()


def test_predictions_that_were_edited_are_data(sagapp, refuses):
    assert sagapp("predict", "data", "model", "out").code == 0
    with open("out", "r+b") as file:
        file.write(b"0")
    refuses("predict data model out", "out: not known to be predictions")


def test_labels_that_equal_the_predictions_stay_data(sagapp, refuses):
    Path("labels").write_text("1\n-1\n1\n-1\n")
    before = os.stat("labels")
    assert sagapp("predict", "data", "model", "labels").code == 0
    assert os.stat("labels").st_mtime_ns == before.st_mtime_ns
    refuses("predict data model labels --margins", "labels: not known to be predictions")


@pytest.mark.parametrize("command", ["predict data model", "train --l2 0.1 data"])
def test_a_device_and_a_pipe_are_written(sagapp, command):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        for output in ("file", os.devnull, "pipe"):
            assert sagapp(*command.split(), output).code == 0
        assert pipe.read() == Path("file").read_bytes()


def test_a_tables_model_does_not_predict_without_its_exposure(sagapp):
    Path("claims").write_text("x,years,y\n0,1,1\n0,2,2\n1,1,3\n1,2,9\n")
    flags = "--label y --loss poisson --exposure years --l2 1e-6"
    assert sagapp("train", "claims", "new", *flags.split()).code == 0
    for rows, message in [("x,y\n1,1\n", "'years'"), ("x,years\n1,2\n1,\n", "needs its exposure")]:
        Path("rows").write_text(rows)
        result = sagapp("predict", "rows", "new", "out")
        assert result.code == 1 and message in result.err and not Path("out").exists()
