import json
import lzma
import os
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from liblinear import liblinearutil
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from sagapp_jax import load_model


def write_noisy_classes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 5))
    dump_svmlight_file(X, np.sign(X[:, 0] + rng.normal(size=60)), "data")


@pytest.mark.parametrize(
    ("name", "epsilon", "optimum"),
    [
        ("a9a.xz", 1e-5, None),
        ("w8a.xz", 1e-7, None),
        ("rcv1_small.train.xz", 1e-7, None),
        ("agaricus.txt.train.xz", 1e-8, None),
        ("heart_scale", 1e-7, None),
        # LIBLINEAR 2.50 is slow on these, so its results are recorded. None computes them again.
        ("sofia_demo.train.xz", 1e-10, 0.015582268854252738),
        ("flights.xz", 1e-6, 0.47844078436681203),
    ],
)
def test_reaches_liblinears_optimum(sagapp, shared_data, name, epsilon, optimum):
    path, l1 = shared_data / name, 1e-4
    trained = sagapp("train", path, "model", "--l1", l1, "--tol", 1e-8, "--json")
    assert (trained.code, trained.err) == (0, "")
    with (lzma.open if name.endswith(".xz") else open)(path, "rb") as file:
        X, y = load_svmlight_file(file)
    signs = np.where(y == y.max(), 1.0, -1.0)

    def objective(w):
        return np.logaddexp(0, -signs * (X @ w)).mean() + l1 * np.abs(w).sum()

    if optimum is None:
        flags = f"-s 6 -c {1 / (l1 * y.size)!r} -e {epsilon} -q"
        peer = liblinearutil.train(signs, sp.csr_matrix(X), flags)
        optimum = objective(np.array(peer.get_decfun(peer.get_labels().index(1))[0]))
    w = load_model("model").coefficients.toarray()[0]
    assert objective(w) == pytest.approx(optimum, rel=1e-6)

    report = json.loads(trained.out)
    assert report["converged"] is True
    assert report["objective"] == pytest.approx(objective(w), rel=1e-10)
    assert report["objective"] - optimum - 1e-12 <= report["gap"] <= 1e-8 * np.log(2)
    assert report["nonzeros"] == np.count_nonzero(w)

    assert sagapp("predict", path, "model", "output").code == 0
    np.testing.assert_array_equal(np.loadtxt("output"), np.where(X @ w > 0, y.max(), y.min()))


@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_elastic_net_in_float64_without_the_global_setting(sagapp, backend):
    Path("data").write_text("-1 1:-1\n0\n1 1:1\n")
    before = jax.config.jax_enable_x64
    flags = f"--loss squared --l1 0.005 --l2 0.005 --tol 1e-13 --backend {backend} --threads 1"
    result = sagapp("train", "data", "model", *flags.split())
    assert (result.code, result.err, jax.config.jax_enable_x64) == (0, "", before)
    assert result.out.startswith("converged after")
    model = load_model("model")
    assert model.coefficients[0, 0] == pytest.approx((2 / 3 - 0.005) / (2 / 3 + 0.005), rel=1e-6)
    assert (model.loss, model.l1, model.l2, model.labels) == ("squared", 0.005, 0.005, ())
    assert (model.fit_intercept, model.intercepts.tolist()) == (False, [0])


def test_the_intercept_is_not_penalised(sagapp):
    Path("data").write_text("1 1:1\n1 1:1\n1 1:1\n0 1:1\n")
    result = sagapp("train", "data", "model", "--l1", 9, "--intercept", "--tol", 1e-10, "--quiet")
    assert (result.code, result.out, result.err) == (0, "", "")
    model = load_model("model")
    assert (model.coefficients.nnz, model.fit_intercept) == (0, True)
    assert model.intercepts[0] == pytest.approx(np.log(3), abs=1e-4)


@pytest.mark.parametrize("labels", [(0, 1), (1, 0), (1, 2), (2, 1), (-1, 1), (1, -1)])
def test_label_order_does_not_matter(sagapp, labels):
    Path("data").write_text("{} 1:1\n{} 2:1\n".format(*labels))
    sagapp("train", "data", "model", "--l2", 0.1)
    sagapp("predict", "data", "model", "output")
    assert Path("output").read_text() == "{}\n{}\n".format(*labels)


@pytest.mark.parametrize(
    ("first", "flag", "base", "columns"),
    [(0, "auto", 0, [0, 2]), (1, "auto", 1, [0, 1]), (1, "yes", 0, [1, 2]), (1, "no", 1, [0, 1])],
)
def test_the_model_remembers_the_base(sagapp, first, flag, base, columns):
    Path("data").write_text(f"0 {first}:1\n1 2:1\n")
    Path("test").write_text("1 2:1\n")
    sagapp("train", "data", "model", "--l2", 0.1, "--zero-based", flag)
    model = load_model("model")
    assert (model.index_base, model.coefficients.indices.tolist()) == (base, columns)
    assert "(1/1)" in sagapp("predict", "test", "model", "output").out


def test_a_stray_huge_index_costs_no_memory(sagapp):
    Path("data").write_text("0 1:1\n1 2000000000:1\n0 1:1\n")
    assert sagapp("train", "data", "model", "--l2", 0.1).code == 0
    weights = load_model("model").coefficients
    assert (weights.shape, weights.indices.tolist()) == ((1, 2 * 10**9), [0, 2 * 10**9 - 1])
    assert "(3/3)" in sagapp("predict", "data", "model", "output").out


def test_a_run_that_stops_early_says_so_and_saves(sagapp):
    write_noisy_classes()
    flags = ["--l1", 1e-3, "--tol", 1e-14, "--max-epochs", 1, "--json", "--quiet"]
    result = sagapp("train", "data", "model", *flags)
    report = json.loads(result.out)
    assert set(report) == {"objective", "gap", "converged", "nonzeros", "epochs", "status"}
    assert (result.code, report["converged"], result.err.count("\n")) == (0, False, 1)
    assert "did not converge" in result.err
    assert load_model("model").coefficients.nnz == report["nonzeros"]


def test_json_is_strict_with_no_penalty(sagapp):
    write_noisy_classes()
    result = sagapp("train", "data", "model", "--json")
    assert json.loads(result.out, parse_constant=pytest.fail)["converged"] is True


@pytest.mark.usefixtures("sweeps_only")
def test_the_seed_fixes_the_model(sagapp):
    write_noisy_classes()
    for name, seed in [("a", 1), ("b", 1), ("c", 2**32 - 1)]:
        sagapp("train", "data", name, "--l1", 1e-3, "--seed", seed)
    assert Path("a").read_bytes() == Path("b").read_bytes() != Path("c").read_bytes()


def test_progress_shows_on_a_terminal_unless_quiet(sagapp, monkeypatch):
    write_noisy_classes()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert sagapp("train", "data", "model", "--l1", 1e-3).err != ""
    assert sagapp("train", "data", "model", "--l1", 1e-3, "--quiet").err == ""


@pytest.mark.parametrize("text", ["1 1:1\n1 2:1\n", "1 1:1\n2 2:1\n3.5 1:2\n"])
def test_the_logistic_loss_needs_two_classes(sagapp, text):
    Path("data").write_text(text)
    result = sagapp("train", "data", "model")
    assert (result.code, result.err.count("\n"), Path("model").exists()) == (1, 1, False)
    assert result.err.startswith("sagapp: error: data: ")


def test_standard_input_and_output(sagapp, write):
    write(0, 1)
    sagapp("train", "data", "model", "--l1", 0.01)
    source, sink = os.pipe()
    with open(sink, "wb") as pipe:
        pipe.write(lzma.compress(Path("data").read_bytes()))
    before = os.dup(0)
    os.dup2(source, 0)
    try:
        result = sagapp("train", "-", "-", "--l1", 0.01, "--model-format", "liblinear", "--json")
    finally:
        os.dup2(before, 0)
        os.close(before)
        os.close(source)
    Path("piped").write_text(result.out)
    assert json.loads(result.err)["converged"] is True
    assert (load_model("piped").coefficients != load_model("model").coefficients).nnz == 0


def test_the_plot_shows_each_class_up_to_the_reported_figures(sagapp, write, figures):
    write(1, 2, 3)
    result = sagapp("train", "data", "model", "--l1", 0.01, "--plot", "run.png", "--json")
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    for axes, key in zip(figures[0].axes, ("objective", "gap"), strict=True):
        assert [line.get_label() for line in axes.lines] == ["class 1", "class 2", "class 3"]
        last = sum(line.get_ydata()[-1] for line in axes.lines)
        assert last == pytest.approx(json.loads(result.out)[key])


def test_a_plot_without_matplotlib_is_refused_before_any_work(sagapp, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    monkeypatch.delitem(sys.modules, "sagapp_jax._cli.plots", raising=False)
    result = sagapp("train", "missing", "model", "--plot", "run.png")
    assert result.code == 1
    assert "--plot needs matplotlib" in result.err
