import contextlib
import math
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import log_loss, mean_tweedie_deviance

import sagapp_jax as sagapp
from benchmarks.race import catalogue, check, figure, judge, ladder, report, roster, sets, targets
from benchmarks.race.__main__ import main
from benchmarks.race.course import Course, Rules
from benchmarks.race.results import Heat, Result, read
from benchmarks.race.roster import ESTIMATOR, SOLVE, Solver
from benchmarks.race.workers import Workers
from benchmarks.workloads import REAL_DATA

NO_LEADER = {1e-4: math.inf, 1e-6: math.inf}


def fit(seconds, error, **notes):
    return {"seconds": np.atleast_1d(seconds).tolist(), "objectives": [1 + error], **notes}


def result_of(ours, **peers):
    proofs = [fit(ours, 0, accuracy=accuracy, certified=True) for accuracy in NO_LEADER]
    heats = {name: Heat("", runs) for name, runs in {SOLVE: proofs, **peers}.items()}
    return Result("heart-raw/l1", {"full_bytes": 0}, [1.0], 1e-8, heats)


def outcome(result, words):
    return next(v.outcome for v in targets.verdicts([result]) if words in v.target)


def climbed(first, cap, to_beat):
    """A solver that takes as many seconds as its rung, and first reaches 1e-6 at rung 13."""
    points, rung = [], first
    while rung is not None:
        point = ladder.Point(rung, max(rung, 0.5), 2 * 10 ** (-rung / 2))
        points.append(point if point.seconds <= cap else ladder.Point(rung, None))
        rung = ladder.next_rung(points, cap, to_beat)
    return points


@pytest.mark.parametrize("first", [0, 12, 24])
def test_the_ladder_finds_the_loosest_tolerance_from_either_side(first):
    points = climbed(first, 100, NO_LEADER)
    assert [ladder.bracket(points, accuracy)[1].rung for accuracy in NO_LEADER] == [9, 13]
    assert len(points) <= 10


def test_the_ladder_ends_for_a_peer_that_is_behind_or_always_stopped():
    assert len(climbed(4, 100, {1e-4: 1, 1e-6: 2})) == 1
    assert len(climbed(12, 0.1, NO_LEADER)) == 2


def test_a_stopped_peer_is_reported_by_its_error_and_bounds_the_lead():
    result = result_of(1, slow=[fit(4, 3e-5, rung=8), {"stopped": True, "rung": 12}])
    assert report.seconds(result.time("slow", 1e-6)) == "only 3e-5 in 4"
    assert [str(targets.lead(result, SOLVE, accuracy)) for accuracy in NO_LEADER] == ["4", ">4"]
    assert outcome(result, "3 times on tables") == "met"
    assert outcome(result_of(2, slow=result.heats["slow"].runs), "3 times on tables") == "open"


def test_a_coarse_ladder_is_interpolated_in_the_peers_favour():
    result = result_of(1, peer=[fit(2, 1e-3, rung=4), fit(6, 1e-7, rung=12)])
    assert report.seconds(result.time("peer", 1e-6)) == "~5"


def test_our_time_needs_a_certificate_and_the_judges_agreement():
    for change in ({"certified": False}, {"objectives": [1.001]}):
        result = result_of(1, peer=[fit(2, 0, rung=4)])
        result.heats[SOLVE].runs[1] |= change
        assert not result.time(SOLVE, 1e-6).reached
        assert outcome(result, "never over 1 ms slower") == "missed"


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [(0.0108, 0.01, "met"), (0.012, 0.01, "missed"), (1.01, 1, "missed")],
)
def test_a_peer_may_lead_by_one_millisecond(ours, theirs, expected):
    assert (
        outcome(result_of(ours, peer=[fit(theirs, 0, rung=4)]), "never over 1 ms slower")
        == expected
    )


def test_the_report_shows_spread_and_absent_peers_and_survives_saving(tmp_path):
    result_of([0.9, 1, 1.1], peer=[fit(2, 0, rung=4)]).save(tmp_path)
    results = list(read(tmp_path).values())
    text = report.markdown(results, {"glum": ""})
    assert "| heart-raw/l1 | 1 ±10% | 2 / 2 | peer | 2 |" in text
    assert "glum is absent" in text
    figure.draw(results, tmp_path / "race.png")
    assert (tmp_path / "race.png").stat().st_size


@pytest.mark.parametrize("loss", ["logistic", "squared", "multinomial"])
def test_the_judge_and_the_library_agree_on_l1_max(loss):
    X, y = check.small_set(loss)
    problem = sagapp.make_problem(X, y, loss=loss, fit_intercept=True)
    largest = float(sagapp.l1_max(problem))
    assert judge.Fit(X, y, loss).steepest() == pytest.approx(largest, rel=1e-3)


@pytest.mark.parametrize("task", ["exposure-l2", "tweedie-l2", "gamma-l2"])
def test_the_judges_deviance_is_scikit_learns_and_rates_stand_for_an_offset(task):
    X, y = check.small_set("gamma" if task == "gamma-l2" else "poisson")
    fit = catalogue.Workload(X, y, catalogue.TASKS[task]).whole
    rates, weights = fit.as_rates()
    means = np.full(y.size, np.average(rates, weights=weights))
    expected = mean_tweedie_deviance(
        y, means * (1 if weights is None else X[:, 0]), power=fit.power
    )
    assert fit.at_zero == pytest.approx(expected / 2)
    as_rates = mean_tweedie_deviance(rates, means, sample_weight=weights, power=fit.power)
    assert as_rates * (1 if weights is None else weights.mean()) == pytest.approx(expected)


def test_a_one_hot_field_is_one_group():
    assert sets.groups(check.small_set("squared")[0]).tolist() == [0, 1, 2, 3] + [4] * 12


def test_the_models_race_alone_and_each_has_a_peer(capsys, tmp_path):
    main(["--models", "--list", "--data", str(tmp_path)])
    names = capsys.readouterr().out.split()
    assert "counts-1m/poisson-l1" in names and "a9a-raw/l1" not in names
    for name in names:
        task = catalogue.TASKS[name.split("/")[1]]
        assert roster.peers(catalogue.Workload(*check.small_set("poisson"), task)), name


def test_the_judge_agrees_with_scikit_learn_and_leaves_the_intercept_free():
    X, y = check.small_set("multinomial")
    w, b = np.random.default_rng(0).normal(size=(16, 3)), np.array([3.0, 0, -1])
    odds = np.exp(X @ w + b)
    expected = log_loss(y, odds / odds.sum(1, keepdims=True)) + 0.1 * abs(w).sum() + (w**2).sum()
    task = judge.Fit(X, y, "multinomial", (0.1,), 2, 1)
    assert task.objectives([judge.Model(w, b)]) == pytest.approx([expected])


def test_a_set_reads_back_from_the_cache(tmp_path):
    X, y = check.small_set("logistic")
    sets.save(tmp_path / "toy-raw.npz", sp.csr_matrix(X), y)
    work = catalogue.workload("toy-raw/l1-cv", cache=tmp_path)
    np.testing.assert_array_equal(work.X.toarray(), X)
    assert [(each.y.size, len(each.l1s)) for each in work.fits()] == [(300, 50)] + [(240, 50)] * 5
    with pytest.raises(ValueError, match="No workload"):
        catalogue.workload("toy-raw/nothing", cache=tmp_path)


@pytest.mark.skipif(not REAL_DATA.is_dir(), reason="there is no real data in ../shared/data")
def test_a_real_table_is_an_array_without_blanks_or_the_leaking_column(tmp_path):
    X, y = sets.read("flchain-std", REAL_DATA, tmp_path)
    assert X.shape == (7874, 10) and X.flags.c_contiguous and np.isfinite(X).all()
    assert set(y) == {-1, 1} and X[:, 0].std() == pytest.approx(1)


def test_workers_time_us_and_a_peer_and_outlive_a_stopped_fit(tmp_path):
    X, y = check.small_set("squared")
    sets.save(tmp_path / "toy-raw.npz", X, y)
    work = catalogue.workload("toy-raw/lasso", cache=tmp_path)
    result = Result("toy-raw/lasso", {"at_zero": work.whole.at_zero})
    peer = roster.peers(work)[0]
    with contextlib.closing(Workers(tmp_path, tmp_path, tmp_path, tmp_path / "log")) as crew:
        crew.python = lambda _: sys.executable
        assert crew.fit(result.name, Solver(SOLVE, "ours"), 1e-6, 1e-4) == {"stopped": True}
        course = Course(result, crew, Rules("", 60, 2))
        course.run_ours(SOLVE, first_call=True)
        course.run_ours(ESTIMATOR, first_call=False)
        course.run_peers([peer], 60)
    for solver in (SOLVE, ESTIMATOR, peer.name):
        assert result.time(solver, 1e-6).reached, result.heats[solver].ending
    assert result.time(SOLVE, 1e-6).repeats >= 2


def test_a_pattern_that_matches_nothing_says_so():
    with pytest.raises(SystemExit, match="No workload matches"):
        main(["--only", "no such set"])
