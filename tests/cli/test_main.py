import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

MODEL = Path(__file__).parents[1] / "files" / "version_1.model"


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "fit data model",
        "train data model --l1 -1",
        "train data model --l2 nan",
        "train data model --tol inf",
        "train data model --threads 0",
        "train data model --max-epochs 1.5",
        "train data model --seed 4294967296",
        "train data model --loss other",
        "train data model --inter",
        "predict data model",
        "predict - - output",
        "predict -b 2 data model output",
        "train - --l1 1",
        "train - model --test -",
        "train data model more",
        "train data model --cv 1",
        "train data --l1 1 --cv 2 --test other",
        "train data model --huber-delta 2",
        "train data model --loss huber --class-weight balanced",
        "train data model --class-weight 1=2",
        "train data model --plot picture.gif",
        "path data model",
        "path data --l1 1,2 --count 3",
        "path data --min-ratio 0",
        "path data -s 6",
        "path data --l1 1,2 --l2 cv",
        "train data model --l1 cv --checkpoint run",
        "train data model --l1 0.1 --one-se",
    ],
)
def test_usage_errors(sagapp, arguments):
    result = sagapp(*arguments.split())
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert result.err.startswith("sagapp: error: ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train missing new", "missing: No such file or directory"),
        ("train bad new", "bad, line 2: the value 'x' is not a number"),
        ("train bad missing/new", "missing/new: No such file or directory"),
        ("train bad .", ".: Is a directory"),
        ("train data ./data", "./data: refusing to overwrite DATA"),
        ("train data link", "link: refusing to overwrite DATA"),
        ("train model new", "model: the file is a model, not data"),
        ("train data new --test bad", "bad, line 2: the value 'x' is not a number"),
        ("train data model --test model", "model: refusing to overwrite the --test file"),
        ("train data a.png --plot a.png", "a.png: refusing to overwrite MODEL"),
        ("train data new --class-weight 3:2", "--class-weight names 3, which is no label in data"),
        ("path bad", "bad, line 2: the value 'x' is not a number"),
        ("predict data model data", "data: refusing to overwrite DATA"),
        ("predict data model model", "model: refusing to overwrite MODEL"),
        ("predict model data new", "data: not a sagapp model file, nor one of LIBLINEAR's"),
        ("predict bad model data", "bad, line 2: the value 'x' is not a number"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(sagapp, arguments, message):
    Path("data").write_text("1 1:1\n-1 2:1\n")
    Path("bad").write_text("1 1:1\n-1 2:x\n")
    Path("model").write_bytes(MODEL.read_bytes())
    Path("link").symlink_to("data")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = sagapp(*arguments.split())
    assert (result.code, result.out, result.err) == (1, "", f"sagapp: error: {message}\n")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["--help"], 0),
        (["train", "--help"], 0),
        (["path", "--help"], 0),
        (["train"], 2),
        (["train", "-s", "4", "data"], 2),
        (["predict", "-", MODEL, os.devnull], 0),
    ],
)
def test_jax_is_not_imported(arguments, code):
    command = [sys.executable, "-X", "importtime", "-m", "sagapp_jax", *arguments]
    result = subprocess.run(command, input="-1 1:1\n", capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == code
    assert "argparse" in imported
    assert "jax" not in imported


def test_ctrl_c_does_not_wait_for_the_computation(tmp_path):
    code = (
        "import threading; from sagapp_jax._cli import main; from sagapp_jax._model import fitter;"
        "fitter.solve = lambda *_, **__: (print('fitting', flush=True), threading.Event().wait());"
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); main.main()"
    )
    (tmp_path / "data").write_text("1 1:1\n-1 2:1\n")
    command = [sys.executable, "-c", code, "train", tmp_path / "data", tmp_path / "model"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"fitting\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert process.stderr.read().endswith(b"sagapp: interrupted\n")
    assert os.listdir(tmp_path) == ["data"]


def test_a_closed_pipe_ends_quietly():
    source, sink = os.pipe()
    os.close(source)
    command = [sys.executable, "-Wignore", "-m", "sagapp_jax"]
    command += ["predict", "/dev/stdin", MODEL, "/dev/stdout"]
    with open(sink, "wb") as pipe:
        result = subprocess.run(command, input=b"-1 1:1\n", stdout=pipe, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (141, b"")
