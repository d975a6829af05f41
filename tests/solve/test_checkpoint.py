import json
import os
import resource
import shutil
import zipfile
from pathlib import Path

import chex
import jax
import numpy as np
import pytest
from sklearn.linear_model import QuantileRegressor

import sagapp_jax as sagapp
from sagapp_jax._files.checkpoint import load_checkpoint, save_checkpoint
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._problem.losses.huber import Huber
from sagapp_jax._solve import checkpoint
from sagapp_jax._solve.auto import Auto
from sagapp_jax._solve.solution import RUNNING
from tests.reference import FACTORS, WEIGHTS, Case, D, assert_certified
from tests.solve.faults import break_off

pytestmark = pytest.mark.usefixtures("x64", "native")
CASE = Case(l1=0.01, fit_intercept=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def saved(path):
    sagapp.solve(CASE.problem(), tol=1e-2, checkpoint=path)
    return path.read_bytes()


@pytest.mark.long
def test_twenty_kills_change_no_bit(python, tmp_path):
    child = python(f"from tests.solve import faults; faults.kill_twenty_times({str(tmp_path)!r})")
    output, errors = child.communicate(timeout=600)
    assert child.returncode == 0, errors
    seen = json.loads(output)
    assert all(end == seen["unbroken"] for end in seen["ends"])
    assert len(seen["kills"]) == 20 and len({kill["epochs"] for kill in seen["kills"]}) > 7
    assert max(kill["drafts"] for kill in seen["kills"]) == 1
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    "method",
    [None, Auto(Tuning(newton=False)), sagapp.saga_plus_plus(), sagapp.prox_newton()],
    ids=["default", "sweeps", "++", "newton"],
)
def test_ctrl_c_saves_the_state_and_no_data(method, path, monkeypatch, compilations):
    problem, options = CASE.problem(), {"tol": 1e-10, "key": jax.random.key(3)}
    unbroken = sagapp.solve(problem, method, **options)
    break_off(
        monkeypatch, problem, method, stretches=3 if method else 1, checkpoint=path, **options
    )
    compilations.clear()
    with np.load(path) as file:
        assert 0 < json.loads(file["header.json"])["epochs"] <= float(unbroken.epochs)
        assert file["state.best.status"] == RUNNING
        assert CASE.objective(file["w"], file["intercept"]) < CASE.objective(np.zeros(D))
        assert max(np.size(file[name]) for name in file) in (problem.shape[0], 512)  # Padded.
    for _ in "resumed", "finished":
        end = sagapp.solve(problem, method, checkpoint=path, **options)
        chex.assert_trees_all_equal(end, unbroken)
    assert not compilations

    path.unlink()
    assert sagapp.solve(problem, method, max_epochs=4, checkpoint=path).epochs < 6
    assert_certified(CASE, sagapp.solve(problem, method, tol=1e-3, checkpoint=path), 1e-3)
    assert_certified(CASE, sagapp.solve(problem, method, tol=1e-10, checkpoint=path), 1e-10)


@pytest.mark.usefixtures("sweeps_only")
def test_a_second_ctrl_c_does_not_wait(path, monkeypatch):
    break_off(monkeypatch, CASE.problem(), presses=2, checkpoint=path)
    assert not path.exists()


@pytest.mark.usefixtures("sweeps_only")
def test_saving_takes_a_tenth_of_the_time_at_most(path, monkeypatch):
    clock, saves = [0.0], []

    def is_due(self, is_due=checkpoint.Checkpoint.is_due):
        clock[0] += 1  # For the stretch.
        return is_due(self)

    def slow_save(*_):
        saves.append(clock[0])
        clock[0] += 0.25

    monkeypatch.setattr(checkpoint, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    monkeypatch.setattr(checkpoint, "save_checkpoint", slow_save)
    monkeypatch.setattr(checkpoint.Checkpoint, "is_due", is_due)
    monkeypatch.setitem(sagapp._solve.driver._ENTRIES_IN_A_STRETCH, "native", 1)
    sagapp.solve(CASE.problem(), tol=1e-12, checkpoint=path)
    assert saves[0] == 1 and set(np.diff(saves[:-1])) == {3.25}


def changed(array, at):
    array = array.copy()
    array[at] = -array[at]
    return array


@pytest.mark.parametrize(
    ("case", "options", "phrase"),
    [
        ({"X": changed(CASE.X, (9, -2))}, {}, "X differs"),
        ({"X": CASE.X[:, :-1]}, {}, "the shape of X was 48 x 24 and is now 48 x 23"),
        ({"targets": changed(CASE.targets, 5)}, {}, "y differs"),
        ({"weights": WEIGHTS}, {}, "the weighting of the rows differs"),
        ({"loss": "squared_hinge"}, {}, "the loss was logistic and is now squared_hinge"),
        ({"l1": 0.004, "l2": 1}, {}, "l1 was 0.01 and is now 0.004, l2 was 0.0 and is now 1.0"),
        ({"factors": FACTORS}, {}, "penalty_factor differs"),
        ({"positive": True}, {}, "positive was False and is now True"),
        ({"fit_intercept": False}, {}, "fit_intercept was True and is now False"),
        ({}, {"key": np.array([0, 1], np.uint32)}, "the key (seed) differs"),
        ({}, {"w0": np.ones(D)}, "w0 differs"),
        ({}, {"batch_size": 4}, "batch_size was None and is now 4"),
        ({}, {"method": sagapp.saga()}, "the method differs"),
    ],
)
def test_another_run_is_refused_by_what_differs(case, options, phrase, saved, path):
    with pytest.raises(ValueError) as caught:
        sagapp.solve(Case(**vars(CASE) | case).problem(), checkpoint=path, **options)
    assert f"{path} is the checkpoint of another run: {phrase}. " in str(caught.value)
    assert path.read_bytes() == saved


def test_methods_and_losses_are_told_apart_by_their_arguments():
    identity = sagapp._solve.identity
    methods = [sagapp.saga(), sagapp.saga(0.1), sagapp.saga(0.2), sagapp.svrg(), sagapp.gd()]
    assert len(set(map(identity.describe_method, methods))) == len(methods)

    def run(loss):
        return json.loads(json.dumps(identity.describe(plain.replace(loss=loss), None, None, None)))

    plain, own, huber = CASE.problem(), identity.OwnLoss, Huber
    square, again, twice = (run(own(lambda z, y, k=k: k * (z - y) ** 2)) for k in (1, 1, 2))
    assert identity.differences(square, again) == []
    assert identity.differences(square, twice) == ["the loss function differs"]
    assert identity.differences(run(huber(1)), run(huber(2))) == ["huber_delta was 1 and is now 2"]


def test_damage_is_noticed_or_harmless(saved, path):
    whole, rng, harmless = load_checkpoint(path), np.random.default_rng(0), 0
    for length in [0, 2, *rng.integers(len(saved), size=20), len(saved) - 1]:
        path.write_bytes(saved[:length])
        with pytest.raises(ValueError, match="truncated or corrupt"):
            sagapp.solve(CASE.problem(), checkpoint=path)
        assert path.read_bytes() == saved[:length]
    for place in rng.integers(4, len(saved), size=300):
        damaged = bytearray(saved)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            found = load_checkpoint(path)
        except ValueError as error:
            assert "truncated or corrupt" in str(error)
        else:  # A time stamp, or the like.
            np.testing.assert_equal(tuple(found), tuple(whole))
            harmless += 1
    assert harmless < 150


def test_what_is_no_checkpoint_of_ours_is_left_alone(saved, path):
    contents = load_checkpoint(path)
    save_checkpoint(path, contents._replace(header=contents.header | {"version": 2}))
    newer = path.read_bytes()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("thesis.txt", "...")
    foreign = "not a sagapp checkpoint"
    for content, cause in (path.read_bytes(), foreign), (b"1 1:1\n", foreign), (newer, "upgrade"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            sagapp.solve(CASE.problem(), checkpoint=path)
        assert path.read_bytes() == content


def test_a_full_disk_leaves_the_earlier_checkpoint(saved, path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (0, 1000, len(saved) // 2, len(saved) - 100):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match="File too large") as caught:
                sagapp.solve(CASE.problem(), tol=1e-8, checkpoint=path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert caught.value.filename == str(path)
        assert (path.read_bytes(), os.listdir(path.parent)) == (saved, ["run"])


def test_what_cannot_work_is_refused_at_once(path):
    problem = CASE.problem()
    with pytest.raises(TypeError, match="checkpoint does not go with a call under jit"):
        jax.jit(lambda: sagapp.solve(problem, checkpoint=path))()
    with pytest.raises(TypeError, match="must be a path, not bool"):
        sagapp.solve(problem, checkpoint=True)
    with pytest.raises(ValueError, match="must be a regular file"):
        sagapp.solve(problem, checkpoint=path.parent)
    with pytest.raises(FileNotFoundError):
        sagapp.solve(problem, checkpoint=path / "below")


@pytest.mark.usefixtures("sweeps_only")
def test_a_run_keeps_its_threads_on_another_machine(path, monkeypatch):
    cores = sagapp._system.cpus.usable_cores()
    break_off(monkeypatch, CASE.problem(), checkpoint=path)
    monkeypatch.setattr(sagapp._primitives.backend, "usable_cores", lambda: cores + 1)
    with pytest.warns(UserWarning, match=f"saved with threads={cores}"):
        sagapp.solve(CASE.problem(), checkpoint=path)
    assert load_checkpoint(path).header["threads"] == cores
    # Threads that are asked for are obeyed, and a trace can begin late.
    end = sagapp.solve(CASE.problem(), tol=1e-9, threads=cores + 1, trace=True, checkpoint=path)
    assert load_checkpoint(path).header["threads"] == cores + 1
    assert_certified(CASE, end, 1e-9)
    assert end.trace.epochs[0] > 0 and end.trace.gap[-1] == end.gap


@pytest.mark.parametrize("change", ["version", "leaf"])
def test_the_state_of_another_solver_gives_way_to_its_weights(change, path):
    first = sagapp.solve(CASE.problem(), checkpoint=path)
    contents = load_checkpoint(path)
    if change == "version":
        contents.header.update(state_version=0, method="renamed")
    else:
        contents.arrays["state.renamed"] = contents.arrays.pop("state.checks")
    del contents.header["arrays"]
    save_checkpoint(path, contents)
    with pytest.warns(UserWarning, match="goes on from its best weights"):
        held = sagapp.solve(CASE.problem(), max_epochs=0, checkpoint=path)
    assert (held.w == first.w).all() and held.epochs == first.epochs
    assert_certified(CASE, sagapp.solve(CASE.problem(), tol=1e-9, checkpoint=path), 1e-9)


def version_1_case():
    """Its numbers are exact, so they are the same on every machine."""
    cells = np.arange(CASE.X.size).reshape(CASE.X.shape)
    X = np.where(cells * cells % 23 < 3, (cells % 7 - 3) / 4, 0)
    return Case(l1=2**-8, fit_intercept=True, X=X, targets=np.arange(len(X)) % 5 - 1.5)


@pytest.mark.filterwarnings("ignore:.*saved with threads")
def test_version_1_resumes_from_its_whole_state(path):
    shutil.copy(Path(__file__).with_name("version_1.checkpoint"), path)
    case = version_1_case()
    with np.load(path) as file:
        objective = case.objective(file["w"], file["intercept"])
        last = case.objective(file["state.point.w"], file["state.point.intercept"])
        gap = file["state.best.gap"]
    held = sagapp.solve(case.problem(), max_epochs=0, checkpoint=path)
    assert held.epochs > 0 and held.objective == pytest.approx(min(objective, last), rel=1e-14)
    assert held.objective - case.optimum() <= held.gap <= gap
    assert_certified(case, sagapp.solve(case.problem(), tol=1e-9, checkpoint=path), 1e-9)


@pytest.mark.filterwarnings("error")
def test_version_3_resumes_from_its_whole_state(path):
    shutil.copy(Path(__file__).with_name("version_3.checkpoint"), path)
    case = version_1_case()
    with np.load(path) as file:
        objective, gap = file["state.best.objective"], file["state.best.gap"]
    held = sagapp.solve(case.problem(), tol=1e-9, max_epochs=1, threads=1, checkpoint=path)
    assert held.objective == objective and held.gap == gap > 1e-6
    assert_certified(case, sagapp.solve(case.problem(), tol=1e-9, threads=1, checkpoint=path), 1e-9)


def test_version_2_resumes_from_its_whole_state(path):
    """Its loss has kinks, and its labels are far enough from zero to be centred now."""
    shutil.copy(Path(__file__).with_name("version_2.checkpoint"), path)
    cells = np.arange(240).reshape(60, 4)
    X = cells * cells % 23 / 4 + [0, 0, 0, 2000]
    y = 1000 + np.arange(60) % 7 + X[:, 0]
    problem = sagapp.make_problem(X, y, loss="quantile", l1=2**-8, fit_intercept=True)
    with np.load(path) as file:
        objective, w = file["state.best.objective"], file["w"]
    held = sagapp.solve(problem, max_epochs=3, threads=1, checkpoint=path)
    assert held.epochs == 3 and held.objective < objective and not np.array_equal(held.w, w)
    end = sagapp.solve(problem, tol=1e-9, threads=1, checkpoint=path)
    peer = QuantileRegressor(alpha=2**-8).fit(X, y)
    best = np.abs(peer.predict(X) - y).mean() / 2 + 2**-8 * np.abs(peer.coef_).sum()
    assert end.converged and end.objective == pytest.approx(best, rel=1e-8)
