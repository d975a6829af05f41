"""Losses, offsets, bounds, groups and standardising, on LIBSVM rows."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear
from sklearn import linear_model, metrics
from sklearn.datasets import dump_svmlight_file

from sagapp_jax import load_model
from tests.cli.test_scores import folds_of
from tests.cli.test_tables import as_json, succeed


def weights():
    return load_model("model").coefficients.toarray()[0]


@pytest.mark.parametrize(("loss", "power"), [("gamma", 2), ("tweedie --tweedie-power 1.3", 1.3)])
def test_a_log_link_predicts_the_mean(sagapp, write, loss, power):
    X, y = write()
    dump_svmlight_file(X, y := np.exp(y / 5), "data", zero_based=False)
    succeed(sagapp, f"train data model --loss {loss} --l2 0.1 --intercept --tol 1e-12")
    peer = linear_model.TweedieRegressor(power=power, alpha=0.1, tol=1e-10).fit(X, y)
    scores = as_json(sagapp, "predict data model out")
    assert_allclose(np.loadtxt("out"), peer.predict(X), rtol=1e-4)
    deviance = metrics.mean_tweedie_deviance(y, np.loadtxt("out"), power=power)
    assert scores["mean_deviance"] == pytest.approx(deviance)
    refused = sagapp(*f"train data m --loss {loss} --model-format liblinear".split())
    assert "LIBLINEAR would predict the logarithm" in refused.err


def test_a_quantile(sagapp, write):
    X, y = write()
    flags = "--loss quantile --quantile 0.8 --l1 0.05 --intercept --tol 1e-9 --test data"
    report = as_json(sagapp, f"train data model {flags}")
    peer = linear_model.QuantileRegressor(quantile=0.8, alpha=0.05).fit(X, y)
    loss = metrics.mean_pinball_loss(y, peer.predict(X), alpha=0.8)
    assert report["objective"] == pytest.approx(loss + 0.05 * np.abs(peer.coef_).sum(), rel=1e-7)
    assert report["test"]["pinball_loss"] == pytest.approx(loss, rel=1e-4)


@pytest.mark.parametrize("data", ["data", "data.npz"])
def test_a_second_model_goes_on_from_the_margins_of_a_first(sagapp, write, data):
    X, y = write()
    succeed(sagapp, "convert data data.npz")
    succeed(sagapp, "train data first --loss squared --l1 0.8")
    succeed(sagapp, "predict data first margins --margins")
    np.savetxt("shares", shares := 1 + np.arange(90) % 3)
    flags = "--loss squared --tol 1e-13 --offset margins --weight shares"
    report = as_json(sagapp, f"train {data} model {flags} --test {data} --test-offset margins")
    expected = linear_model.LinearRegression(fit_intercept=False).fit(X, y, shares).predict(X)
    scores = as_json(sagapp, f"predict {data} model out --offset margins")
    assert_allclose(np.loadtxt("out"), expected, atol=1e-5)
    assert scores == pytest.approx(report["test"])
    assert "trained with an offset: give --offset" in sagapp("predict", data, "model", "out").err
    np.savetxt("margins", [1, 2])
    assert "for each of the 90 rows" in sagapp("train", data, "model", *flags.split()).err


def test_bounds(sagapp, write):
    X, y = write()
    flags = "--bounds -0.5:0.5 --bounds 2,5-6=0.7: --tol 1e-13"
    succeed(sagapp, f"train data model --loss squared {flags}")
    free = np.isin(range(6), [1, 4, 5])
    bounds = np.where(free, 0.7, -0.5), np.where(free, np.inf, 0.5)
    assert_allclose(weights(), lsq_linear(X, y, bounds, "bvls").x, atol=1e-6)


@pytest.mark.parametrize("groups", ["1-2+6,3-4", "labels"])
def test_groups_meet_the_conditions_of_an_optimum(sagapp, write, groups):
    X, y = write()
    Path("labels").write_text("a a b b c a\n")
    succeed(sagapp, f"train data model --loss squared --groups {groups} --group-l1 0.9 --tol 1e-13")
    pull, active = X.T @ (y - X @ weights()) / 90, []
    for group in ([0, 1, 5], [2, 3], [4]):
        w, strength = weights()[group], 0.9 * len(group) ** 0.5
        active.append(w.any())
        if w.any():
            assert_allclose(pull[group], strength * w / np.linalg.norm(w), atol=1e-5)
        assert np.linalg.norm(pull[group]) < strength + 1e-5
    assert any(active) and not all(active)


def test_standardize(sagapp, write):
    X, y = write()
    dump_svmlight_file(X := X * np.geomspace(0.01, 100, 6), y, "data", zero_based=False)
    succeed(
        sagapp, "train data model --loss squared --l1 0.3 --intercept --standardize --tol 1e-13"
    )
    peer = linear_model.Lasso(0.3, tol=1e-13).fit(X / X.std(axis=0), y)
    assert_allclose(weights() * X.std(axis=0), peer.coef_, atol=1e-5)


def test_the_one_standard_error_rule(sagapp, write, figures):
    X, y = write()
    flags = "--loss squared --count 12 --min-ratio 0.01 --cv 5 --tol 1e-12 --one-se --plot p.svg"
    report = json.loads(succeed(sagapp, f"path data model {flags} --json").out)
    l1, folds = [step["l1"] for step in report["path"]], folds_of(np.zeros(90), 5)
    losses = []
    for fold in range(5):
        path = linear_model.lasso_path(X[folds != fold], y[folds != fold], alphas=l1, tol=1e-13)[1]
        losses.append(((X @ path - y[:, None])[folds == fold] ** 2).mean(axis=0))
    mean, error = np.mean(losses, axis=0), np.std(losses, axis=0, ddof=1) / 5**0.5
    chosen = np.argmax(mean <= mean.min() + error[mean.argmin()])
    assert_allclose([step["standard_error"] for step in report["path"]], error, rtol=1e-4)
    assert report["one_se"] == chosen < report["best"] and load_model("model").l1 == l1[chosen]
    curve, drawn = figures[0].axes[1:3]
    assert curve.containers[0].has_yerr
    assert {text.get_text() for text in drawn.get_legend().get_texts()} <= set("123456")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train --loss tweedie --tweedie-power 3", "expected a number from 1 to 2"),
        ("train --quantile 0.5", "--quantile needs --loss quantile"),
        ("train -s 11 --epsilon 1", "with LIBLINEAR's flags, use -p"),
        ("train --bounds 2:1", "LOW <= HIGH"),
        ("train --bounds 7=0:1", "its indices are 1 to 6"),
        ("train --groups 1-2", "--groups needs --group-l1"),
        ("train --groups 1-2,2-3 --group-l1 1", "in two groups"),
        ("train --groups fields --group-l1 1", "is for a table"),
        ("train -s 0 --group-l1 1", "both state the objective"),
        ("train -B 1 --standardize", "use --intercept"),
        ("train --loss gamma", "the label of row 1 is 0, but"),
        ("train --offset none", "For LIBSVM rows the offset is a file"),
        ("path --one-se", "--one-se needs --cv"),
        ("path --l1 1,2 --group-l1 1,2", "only one of"),
    ],
)
def test_a_mistake_is_named(sagapp, write, words, message):
    write(0, 1)
    result = sagapp(*words.split(), "data")
    assert result.code and message in result.err.splitlines()[-1]


@pytest.mark.parametrize("end", ["\n", "\r"])
def test_rows_with_no_label_and_no_rows(sagapp, write, end):
    write(0, 1)
    succeed(sagapp, "train data model --l2 0.1")
    succeed(sagapp, "predict data model expected")
    rows = [line.partition(" ")[2] for line in Path("data").read_text().splitlines()]
    Path("new").write_text(end.join(rows))
    assert succeed(sagapp, "predict new model out").out == ""
    assert Path("out").read_text() == Path("expected").read_text()
    assert "the label is missing" in sagapp("train", "new").err
    Path("new").write_text("")
    assert succeed(sagapp, "predict new model out").out == Path("out").read_text() == ""
