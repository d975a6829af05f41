import json
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import lasso_path

from sagapp_jax import load_model


def test_the_path_is_scikit_learns_and_the_best_model_is_saved(sagapp, write):
    X, y = write()
    X_test, y_test = write(name="test", seed=1)
    flags = "--loss squared --count 8 --min-ratio 0.01 --tol 1e-12 --test test --json"
    report = json.loads(sagapp("path", "data", "model", *flags.split()).out)
    l1 = np.abs(X.T @ y).max() / y.size * np.geomspace(1, 0.01, 8)
    weights = lasso_path(X, y, alphas=l1, tol=1e-14)[1]
    errors = ((X_test @ weights - y_test[:, None]) ** 2).mean(axis=0)

    steps = report["path"]
    assert_allclose([step["l1"] for step in steps], l1)
    assert [step["nonzeros"] for step in steps] == (np.abs(weights) > 1e-12).sum(axis=0).tolist()
    assert_allclose([step["test"]["mean_squared_error"] for step in steps], errors, rtol=1e-5)
    assert (report["converged"], report["best"]) == (True, errors.argmin())
    model = load_model("model")
    assert model.l1 == steps[errors.argmin()]["l1"]
    assert_allclose(model.coefficients.toarray()[0], weights[:, errors.argmin()], atol=1e-5)


def test_each_step_scores_as_train_does_and_the_table_and_plot_show_it(sagapp, write, figures):
    write(3, 1, 2)
    flags = ["--cv", 3, "--tol", 1e-11]
    report = json.loads(sagapp("path", "data", "--l1", "1e-3,0.3,0.02", *flags, "--json").out)
    losses = []
    for step, l1 in zip(report["path"], (0.3, 0.02, 1e-3), strict=True):
        alone = json.loads(sagapp("train", "data", "--l1", l1, *flags, "--json").out)
        assert step["cv"] == pytest.approx(alone["cv"], rel=1e-4)
        losses.append(step["cv"]["log_loss"])
    assert report["best"] == np.argmin(losses)

    result = sagapp("path", "data", "--l1", "1e-3,0.3,0.02", *flags, "--plot", "path.svg")
    header, *rows = result.out.splitlines()
    assert header.split()[:4] == ["l1", "nonzeros", "objective", "gap"]
    assert_allclose([float(row.split()[5]) for row in rows], losses, rtol=1e-5)
    assert [row.endswith("best") for row in rows] == [k == report["best"] for k in range(3)]
    assert_allclose(figures[0].axes[1].lines[0].get_ydata(), losses)
    assert "<svg" in Path("path.svg").read_text()


@pytest.mark.parametrize("flags", ["", "--loss multinomial --intercept"])
def test_the_path_starts_where_the_first_weight_enters(sagapp, write, flags):
    write(3, 1, 2)
    flags += " --count 2 --min-ratio 0.98 --tol 1e-10 --json"
    first, second = json.loads(sagapp("path", "data", *flags.split()).out)["path"]
    assert first["nonzeros"] == 0 < second["nonzeros"]


def test_a_path_of_l2_is_ridge_and_picks_by_the_metric(sagapp, write):
    X, y = write()
    X_test, y_test = write(name="test", seed=1)
    flags = "--loss squared --l2 0.1,10,1 --test test --metric mean_absolute_error --tol 1e-12"
    report = json.loads(sagapp("path", "data", "model", *flags.split(), "--json").out)
    ridge = [np.linalg.solve(X.T @ X + 90 * l2 * np.eye(6), X.T @ y) for l2 in (10, 1, 0.1)]
    errors = np.abs(ridge @ X_test.T - y_test).mean(axis=1)
    assert_allclose([step["test"]["mean_absolute_error"] for step in report["path"]], errors, 1e-5)
    assert load_model("model").l2 == report["path"][errors.argmin()]["l2"]


def test_steps_that_stop_early_are_marked(sagapp, write):
    write(0, 1)
    result = sagapp("path", "data", "--l1", "9,1e-3", "--max-epochs", 1, "--tol", 1e-12)
    assert [row.endswith("not converged") for row in result.out.splitlines()[1:]] == [False, True]
    assert (result.code, "1 of 2 fits did not converge" in result.err) == (0, True)


@pytest.mark.parametrize("classes", [(0, 1), (1, 2, 3)])
def test_progress_shows_on_a_terminal_unless_quiet(sagapp, write, monkeypatch, classes):
    write(*classes)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "%" in sagapp("path", "data", "--count", 2).err
    assert sagapp("path", "data", "--count", 2, "--quiet").err == ""


def test_data_with_no_path(sagapp):
    Path("data").write_text("1 1:1\n0 1:1\n")
    result = sagapp("path", "data")
    assert (result.code, "there is no path" in result.err) == (1, True)
