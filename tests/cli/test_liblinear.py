"""LIBLINEAR's flags and model files, against the real package and its commands."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from liblinear import liblinearutil as peer
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import dump_svmlight_file

from sagapp_jax._cli.arguments import parse

TWO, THREE = (-1, 1), (7, -2, 3)


def read_model(path):
    header, weights = Path(path).read_text().split("\nw\n")
    return header.splitlines(), np.loadtxt(weights.splitlines())


def check_predicts_the_same(sagapp, model, data="data"):
    """Holds `sagapp predict` with this file to the package with the same file."""
    y, X = peer.svm_read_problem(data)
    theirs = peer.load_model(model)
    assert sagapp("predict", "-q", data, model, "output").code == 0
    assert_allclose(np.loadtxt("output"), peer.predict(y, X, theirs, "-q")[0], rtol=1e-12)
    result = sagapp("predict", "-b", 1, data, model, "output")
    if theirs.is_probability_model():
        labels, _, probabilities = peer.predict(y, X, theirs, "-b 1 -q")
        first, *rest = Path("output").read_text().splitlines()
        assert first.split() == ["labels", *map(str, theirs.get_labels())]
        assert_allclose(np.loadtxt(rest), np.c_[labels, probabilities], atol=1e-12)
    else:
        assert (result.code, "probabilities need a logistic" in result.err) == (1, True)


@pytest.mark.parametrize(
    ("classes", "flags"),
    [
        *((TWO, f"-s {solver} -c 0.3") for solver in (0, 1, 2, 3, 5, 6, 7)),
        (TWO, ""),
        ((0, 1), "-s 6 -B -1"),
        ((2, 1), "-s 6 -B 0"),
        ((1, 0), "-s 6 -B 2.5 -c 0.2"),
        (TWO, "-s 6 -B 1 -R -c 0.1"),
        (TWO, "-s 0 -w1 5 -w-1 0.5 -w+1 2"),
        (THREE, "-s 5 -c 0.1"),
        (THREE, "-s 0 -B 1 -R"),
        (THREE, "-s 6 -w7 4 -w-2 0.3"),
        ((), "-s 11 -p 0 -c 0.01"),
        ((), "-s 12 -p 0 -c 0.01"),
        ((), "-s 11 -c 0.01"),
        ((), "-s 12 -p 1.5 -c 0.1 -B 1"),
        ((), "-s 13 -p 0.5 -c 0.1"),
        (THREE, "-s 3 -c 0.1 -w7 2"),
    ],
)
def test_the_same_flags_give_the_same_model(sagapp, write, classes, flags):
    write(*classes)
    flags += " -e 1e-8 -q"
    result = sagapp("train", *flags.split(), "data")
    assert (result.code, result.out, result.err) == (0, "", "")
    peer.save_model("theirs", peer.train(*peer.svm_read_problem("data"), flags))
    (header, weights), expected = read_model("data.model"), read_model("theirs")
    assert header == expected[0]
    assert_allclose(weights, expected[1], atol=2e-5)
    assert_array_equal(weights == 0, expected[1] == 0)
    check_predicts_the_same(sagapp, "data.model")


def test_separable_classes_get_close_to_the_optimum(sagapp, write):
    X, _ = write(*TWO)
    y = np.sign(X[:, 0])
    X /= 10
    X[:, 0] += y
    dump_svmlight_file(X, y, "data", zero_based=False)
    w = np.array(peer.train(y, X, "-s 2 -c 100 -e 1e-12 -q").get_decfun()[0])
    optimum = w @ w / (2 * 100 * y.size) + np.mean(np.maximum(0, 1 - y * (X @ w)) ** 2)
    for flags in [], ["--tol", 1e-4]:
        report = json.loads(sagapp("train", "-c", 100, "data", "--json", *flags).out)
        assert report["objective"] == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("bias", [-1, 2])
@pytest.mark.parametrize(
    ("classes", "solver"),
    [
        *((classes, solver) for classes in (TWO, (0, 5), THREE) for solver in range(8)),
        *(((), solver) for solver in (11, 12, 13, 21)),
        ((4,), 0),
    ],
)
def test_we_read_the_model_of_every_solver(sagapp, write, classes, solver, bias):
    write(*classes)
    flags = f"-s {solver} -B {-1 if solver == 21 else bias} -c 0.1 -q"
    peer.save_model("model", peer.train(*peer.svm_read_problem("data"), flags))
    with open("data", "a") as file:  # A tie, and an index in the place of the bias.
        file.write("1\n1 2:1 7:100 9:1\n")
    check_predicts_the_same(sagapp, "model")


@pytest.mark.parametrize(
    ("classes", "flags"),
    [
        ((0, 1), "--l1 0.02 --intercept"),
        ((0, 1), "--l1 9"),
        (THREE, "--l1 9"),
        (THREE, "--l1 0.02 --loss squared_hinge"),
        (THREE, "--l1 0.02 --loss multinomial --intercept"),
        (TWO, "--l1 0.02 --loss multinomial --intercept"),
        ((), "--l1 0.02 --loss huber --huber-delta 0.5"),
        ((), "--l2 0.1 --loss quantile"),
        (TWO, "--l2 0.1 --loss hinge"),
    ],
)
def test_it_predicts_from_our_models_as_we_do(sagapp, write, classes, flags):
    write(*classes)
    for form in ("sagapp", "liblinear"):
        assert sagapp("train", "data", form, *flags.split(), "--model-format", form).code == 0
    sagapp("predict", "data", "sagapp", "ours")
    theirs = peer.predict(*peer.svm_read_problem("data"), peer.load_model("liblinear"), "-q")
    assert_allclose(np.loadtxt("ours"), theirs[0], rtol=1e-12)
    check_predicts_the_same(sagapp, "liblinear")


@pytest.mark.parametrize("classes", [TWO, THREE])
def test_leaving_one_out_gives_its_accuracy(sagapp, write, classes):
    write(*classes)
    flags = "-s 6 -c 0.1 -w1 2 -v 90 -e 1e-6 -q"
    result = sagapp("train", *flags.split(), "data")
    accuracy = peer.train(*peer.svm_read_problem("data"), flags)
    assert result.out == f"Cross Validation Accuracy = {accuracy:g}%\n"
    assert ("-w1 is ignored" in result.err) == (1 not in classes)
    assert not Path("data.model").exists()


@pytest.mark.skipif(not shutil.which("liblinear-train"), reason="liblinear-tools is not installed")
@pytest.mark.parametrize(
    ("classes", "flags"),
    [(THREE, "-s 6"), (TWO, "-s 3 -c 0.1"), ((), "-s 11 -c 0.01"), ((), "-s 13 -c 0.01")],
)
def test_its_commands_print_the_same(sagapp, write, classes, flags):
    def theirs(command, *words):
        return subprocess.check_output([f"liblinear-{command}", *words], text=True)

    write(*classes)
    flags = [*flags.split(), "-e", "1e-8", "-q"]
    sagapp("train", *flags, "data")
    printed = theirs("predict", "data", "data.model", "theirs")
    assert sagapp("predict", "data", "data.model", "ours").out == printed
    assert_allclose(np.loadtxt("ours"), np.loadtxt("theirs"), rtol=1e-12)
    theirs("train", *flags, "data", "their.model")
    assert sagapp("predict", "data", "their.model", "ours").out == printed
    flags += ["-v", "90", "data"]
    assert sagapp("train", *flags).out == theirs("train", *flags)


@pytest.mark.skipif(not shutil.which("liblinear-train"), reason="liblinear-tools is not installed")
@pytest.mark.parametrize(
    ("classes", "flags"), [(TWO, "-s 0"), (THREE, "-c 0.003"), ((), "-s 11 -p 0.5 -c 0.001")]
)
def test_the_search_for_c_finds_what_its_command_does(sagapp, write, classes, flags):
    """Leaving one out, so that the folds are the same."""

    def searched(text):
        lines = [line for line in text.splitlines() if line.startswith(("Doing", "log2c", "Best"))]
        return [*lines[:9], lines[-1]]

    write(*classes)
    Path("data").write_text("".join(Path("data").read_text().splitlines(keepends=True)[:12]))
    words = ["-C", "-v", "12", "-e", "1e-7", *flags.split(), "data"]
    theirs = subprocess.check_output(["liblinear-train", *words], text=True)
    assert searched(sagapp("train", *words).out) == searched(theirs)
    assert not Path("data.model").exists()


@pytest.mark.parametrize(("classes", "flags"), [(THREE, "-s 0 -w7 3"), ((), "-s 11 -p 0.5")])
def test_each_cost_of_a_search_scores_as_in_its_package(sagapp, write, classes, flags):
    """Leaving one out, so that the folds are the same."""
    write(*classes)
    Path("data").write_text("".join(Path("data").read_text().splitlines(keepends=True)[:12]))
    flags += " -v 12 -e 1e-7"
    report = json.loads(sagapp("train", "-C", "-c", 0.03, *flags.split(), "data", "--json").out)
    for each in report["search"][:6]:
        own = f"{flags} -c {each['C']} -p {each.get('p', 0)} -q"
        score = 100 * each["cv"]["accuracy"] if classes else each["cv"]["mean_squared_error"]
        assert score == pytest.approx(peer.train(*peer.svm_read_problem("data"), own), rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        *((f"-s {number}", f"-s {number} is not supported") for number in (4, 8, 21)),
        ("-C -s 6", "-C is not supported with -s 6"),
        ("-C --l2 1", "-C and --l2 both state the objective"),
        ("-n 0.5", "-n is not supported"),
        ("-W weights", "-W is not supported"),
        ("-t 2", "the flag -t is not supported"),
        ("-b 1", "the flag -b is not supported"),
        ("-wi 2", "-wi needs a label and a weight"),
        ("-w1 -2", "-w1 needs a label and a weight"),
        ("-c 0", "-c: expected a finite number above 0"),
        ("-v 1", "-v: expected a whole number of folds"),
        ("-R", "-R needs -B 1"),
        ("-R -B 2", "-R needs -B 1"),
        ("-B 1 --intercept", "both add a constant"),
        ("-B 1 --positive", "use --intercept"),
        ("-s 6 --l1 1", "-s and --l1 both state the objective"),
        ("-e 0.1 --tol 1", "both state the tolerance"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(sagapp, flags, message):
    result = sagapp("train", *flags.split(), "data", "model")
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


@pytest.mark.parametrize(
    ("flags", "tol"),
    [("-s 6", 1e-4), ("-e 0.5", 1e-4), ("-s 6 -e 1e-4", 1e-6), ("-s 0 -e 1e-4", 1e-8)],
)
def test_epsilon_only_tightens_the_tolerance(flags, tol):
    assert parse(["train", *flags.split(), "data"]).fitting.tol == pytest.approx(tol)


@pytest.mark.parametrize("solver", [0, 1, 2, 3, 5, 6, 7, 11, 12, 13])
def test_each_solver_has_its_default_epsilon(solver):
    words = ["train", "data", "-s", str(solver), "-p", "0"]
    stated = parse([*words, "-e", str(peer.parameter(f"-s {solver}").eps)])
    assert parse(words).fitting.tol == stated.fitting.tol
    assert parse([*words, "--tol", "0.5"]).fitting.tol == 0.5


def test_least_squares_is_as_exact_as_its_default_asks(sagapp, write):
    X, y = write()
    assert sagapp("train", "-s", 11, "-p", 0, "data").code == 0
    curvature = X.T @ X + np.eye(6) / 2
    error = read_model("data.model")[1] - np.linalg.solve(curvature, X.T @ y)
    assert error @ curvature @ error <= 1e-8 * (y @ y)


@pytest.mark.parametrize("words", ["-q data model", "data", "data model", "data --cv 2"])
def test_its_default_objective_is_not_replaced_in_silence(sagapp, write, words):
    write(*TWO)
    result = sagapp("train", *words.split(), "--json")
    assert json.loads(result.out)["converged"] and result.err.count("\n") == 1
    assert all(part in result.err for part in ("no penalty", "add --l1 or --l2", "add -s 1"))


@pytest.mark.parametrize("flags", ["--l2 0", "--loss logistic"])
def test_an_objective_that_is_asked_for_draws_no_warning(sagapp, write, flags):
    write(*TWO)
    assert sagapp("train", "data", *flags.split()).err == ""


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1 0:1\n0 1:1\n", "indices start at 1"), ("0.5 1:1\n0 2:1\n", "0.5 is not")],
)
def test_a_model_that_its_format_cannot_hold(sagapp, text, cause):
    Path("data").write_text(text)
    refused = sagapp("train", "-s", 0, "data", "model", "--model-format", "liblinear")
    assert (refused.code, cause in refused.err, Path("model").exists()) == (1, True, False)
    assert cause in sagapp("train", "-s", 0, "data", "model").err
    assert Path("model").read_bytes().startswith(b"sagapp-model ")
    assert json.loads(sagapp("predict", "data", "model", "output", "--json").out)["accuracy"] == 1
