import types

import jax
import numpy as np
import pytest

import sagapp_jax as sagapp
from sagapp_jax import theory
from sagapp_jax.theory import _eta


@pytest.fixture
def problem(native):
    """That of the docstrings, whose programs it shares."""
    return sagapp.make_problem([[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]], [0, 1, 1], l2=0.1)


@pytest.mark.parametrize("row_time", [1e-8, 1e-3, 5.0])
def test_on_a_machine_whose_eta_is_known(problem, row_time, monkeypatch):
    now, calls = [0.0], []

    def draw(problem, course, draws, size):
        """Compiling is slow, each call has a cost, and one turn is disturbed."""
        now[0] += 1e-5 + 100 * (size not in calls)
        calls.append(size)
        disturbed = calls[-3:] == [3, 1, 3] and calls[-4] != 1
        now[0] += int(draws) * size * row_time * (0.4 if size == 3 else 1) * (1 + disturbed)
        return course

    monkeypatch.setattr(_eta, "_draw", draw)
    monkeypatch.setattr(_eta, "time", types.SimpleNamespace(perf_counter=lambda: now[0]))
    assert theory.measure_eta(problem) == pytest.approx(0.4, rel=1e-3)


def test_it_times_real_draws_and_spares_the_problem(problem):
    eta = theory.measure_eta(problem, repeats=1)
    assert type(eta) is float and 0 < eta < np.inf
    problem = problem.compressed()
    for size in (1, 3):
        before = sagapp.init(problem, sagapp.saga())._chain
        once = _eta._draw(problem, before, np.int32(4), size)
        table = np.array(once.iterate.table)
        after = _eta._draw(problem, once, np.int32(1), size)
        assert np.count_nonzero(np.asarray(after.iterate.table) != table) == size


def test_bad_arguments_are_named(problem):
    for name, value in {"repeats": 0, "backend": "gpu", "threads": 0}.items():
        with pytest.raises(ValueError, match=f"{name} must be"):
            theory.measure_eta(problem, **{name: value})
    with pytest.raises(TypeError, match="expected a problem"):
        theory.measure_eta(np.eye(3))
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.eval_shape(theory.measure_eta, problem)
