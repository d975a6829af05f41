import importlib
import io
import sys

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib import pyplot
from matplotlib.figure import Figure

import sagapp_jax as sagapp
from sagapp_jax import plot
from sagapp_jax.sklearn import ElasticNetCV, LassoCV, LogisticRegressionCV
from tests.reference import Case

CASE = Case(l1=0.01)
TIMED = [0.0, 0.5, 2.0], [6.0, 3.0, 2.5]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def solution(native):
    with jax.enable_x64(True):
        return jax.device_get(sagapp.solve(CASE.problem(), trace=True))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_solution_is_drawn_from_its_start_to_its_end(solution, ax):
    assert plot.objective(solution, ax=ax) is ax
    points = ax.lines[0].get_xydata()
    np.testing.assert_allclose(points[0], [0, np.log(2)])
    np.testing.assert_allclose(points[-1], [solution.epochs, CASE.objective(solution.w)])
    assert (ax.get_xlabel(), ax.get_yscale(), ax.get_legend()) == ("epochs", "linear", None)


def test_the_gap_lies_above_the_true_error(solution, ax):
    plot.gap({"default": solution}, ax=ax)
    gaps = ax.lines[0].get_ydata()
    assert np.all(gaps >= solution.trace.objective - CASE.optimum()) and gaps[-1] == solution.gap
    assert (ax.get_yscale(), legend(ax)) == ("log", ["default"])


@pytest.mark.parametrize(("optimum", "expected"), [(2, [2, 0.5, 0.25]), (0, TIMED[1])])
def test_timed_curves_are_drawn_relative_to_the_optimum(optimum, expected, ax):
    plot.objective({"a": TIMED, 0: TIMED}, optimum=optimum, xlabel="seconds", ax=ax, ls="--")
    np.testing.assert_allclose(ax.lines[1].get_data(), [TIMED[0], expected])
    assert (ax.get_xlabel(), ax.get_yscale(), legend(ax)) == ("seconds", "log", ["a", "0"])
    assert ax.lines[0].get_linestyle() == "--"


def test_reaching_the_optimum_does_not_stretch_the_axis(solution):
    ax = plot.objective(solution, optimum=solution)
    ax.figure.canvas.draw()
    pyplot.close(ax.figure)
    errors = ax.lines[0].get_ydata()
    assert errors[-1] == 0 and ax.get_ylim()[0] > errors[errors > 0].min() / 10


def test_a_batch_gives_a_line_for_each_member_without_its_padding(solution, ax):
    def padded(column):
        return np.stack([column, np.where(np.arange(column.size) < 2, column, np.nan)])

    plot.gap({"path": solution.replace(trace=jax.tree.map(padded, solution.trace))}, ax=ax)
    assert [len(line.get_xdata()) for line in ax.lines] == [solution.trace.gap.size, 2]
    assert legend(ax) == ["path, 0", "path, 1"]


def test_bad_input_is_named_before_anything_is_drawn(solution, ax):
    for draw, runs, error, message in [
        (plot.gap, {"a": solution, "b": solution.replace(trace=None)}, ValueError, "'b'.*trace=T"),
        (plot.gap, TIMED, TypeError, "must be a Solution, not tuple"),
        (plot.objective, [solution, solution], TypeError, "several in a dict"),
        (plot.objective, ([1, 2], [1]), ValueError, "two arrays of one shape"),
        (plot.objective, {}, ValueError, "no runs"),
    ]:
        with pytest.raises(error, match=message):
            draw(runs, ax=ax)
    with pytest.raises(ValueError, match="optimum must be one finite number"):
        plot.objective(TIMED, optimum=np.nan, ax=ax)
    assert not ax.lines


@pytest.fixture
def axes():
    return Figure().subplots(1, 2)


def bars(ax):
    """The x, the mean and the half-length of each error bar."""
    ends = np.array(ax.containers[0].lines[2][0].get_segments())
    return ends[:, 0, 0], ends[:, :, 1].mean(axis=1), np.ptp(ends[:, :, 1], axis=1) / 2


def marked(ax):
    return [line.get_xdata()[0] for line in ax.lines[-2:]]


def table(classes=0):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 4)), columns=["_id", "$a^$", "noise", "more"])
    y = X.to_numpy() @ [3, -2, 0, 0] + rng.normal(size=60)
    return X, np.digitize(y, [0, 2][: classes - 1]) if classes else y


def test_a_search_is_drawn_at_its_best_ratio_and_names_stay_text(native, axes):
    model = ElasticNetCV(l1_ratio=[0.1, 1], alphas=12, cv=3, rule="one_se").fit(*table())
    left, right = plot.cross_validation(model, axes=axes)
    left.figure.savefig(io.BytesIO())
    assert model.l1_ratio_ == 1
    errors = model.mse_path_[1]
    expected = model.alphas_[1], errors.mean(axis=1), scipy.stats.sem(errors, axis=1)
    np.testing.assert_allclose(bars(left), expected)
    assert marked(left) == marked(right) == [expected[0][expected[1].argmin()], model.alpha_]
    assert legend(right)[:2] == ["_id", "$a^$"]
    np.testing.assert_allclose(right.lines[0].get_ydata()[[0, -1]], [0, 3], atol=0.3)


@pytest.mark.parametrize("classes", [2, 3])
def test_both_shapes_of_a_logistic_search_give_one_picture(classes, native):
    pictures = []
    for legacy in (False, True):
        settings = {"Cs": [0.1, 10, 1], "l1_ratios": [0, 1], "cv": 2, "scoring": "neg_log_loss"}
        model = LogisticRegressionCV(**settings, use_legacy_attributes=legacy).fit(*table(classes))
        left, right = plot.cross_validation(model, axes=Figure().subplots(1, 2))
        assert marked(left)[0] == np.max(model.alpha_) and left.get_ylabel() == "held-out log_loss"
        assert legend(right)[0].startswith("_id")
        pictures.append([*bars(left), *(line.get_ydata() for line in right.lines[:-2])])
    np.testing.assert_array_equal(*pictures)


def test_a_path_is_drawn_with_its_losses_even_down_to_no_penalty(native, x64, axes):
    path = sagapp.solve_path(CASE.problem(), [0.1, 0.01, 0])
    losses = [[5, 2, 1], [5, 4, 4]]
    left, right = plot.cross_validation(path, losses, axes=axes)
    np.testing.assert_allclose(bars(left), [[0.1, 0.01, 0], [5, 3, 2.5], [0, 1, 1.5]])
    assert marked(left) == [0, 0.01] and right.get_xscale() == "symlog"
    for given, names, error, message in [
        ([path, losses[0]], None, ValueError, r"shape \(folds, 3\)"),
        ([path, losses], ["a"], ValueError, "1 names for"),
        ([LassoCV()], None, ValueError, "not fitted"),
        ([losses], None, TypeError, "not list"),
    ]:
        with pytest.raises(error, match=message):
            plot.cross_validation(*given, names=names, axes=axes)


def test_the_result_of_cross_validate_is_drawn_as_a_loss(native, x64, axes):
    found = sagapp.cross_validate(CASE.problem(), l2=[1, 0.1, 0.01], folds=3, metric="auc")
    left, right = plot.cross_validation(found, names=[f"x{j}" for j in range(24)], axes=axes)
    expected = [1, 0.1, 0.01], 1 - found.scores.mean(axis=0), scipy.stats.sem(found.scores)
    np.testing.assert_allclose(bars(left), expected)
    assert marked(left) == [expected[0][found.best], expected[0][found.one_se]]
    assert (left.get_xlabel(), left.get_ylabel()) == ("l2", "held-out 1 − AUC")
    assert legend(right)[0] == f"x{np.abs(found.path.w).max(axis=0).argmax()}"


def test_a_missing_matplotlib_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    monkeypatch.delitem(sys.modules, "sagapp_jax.plot")
    with pytest.raises(ImportError, match=r"needs matplotlib.*`plot` extra"):
        importlib.import_module("sagapp_jax.plot")
