import re

import jax
import numpy as np
import pytest

import sagapp_jax as sagapp
from benchmarks.datasets import click_log
from tests.reference import TARGETS, WEIGHTS, Case, N, X, assert_certified

pytestmark = pytest.mark.usefixtures("x64")
LANES = 3


def lanes_of_inputs(targets, weights):
    keys = jax.random.split(jax.random.key(0), LANES)
    rolled = [np.stack([np.roll(each, k) for k in range(LANES)]) for each in (targets, weights)]
    return np.array([0.01, 0, 0.02]), np.array([0, 0.02, 0.01]), keys, *rolled


def fit(X, l1, l2, key, targets, weights, backend, method=None):
    problem = sagapp.make_problem(X, targets > 0, l1=l1, l2=l2, sample_weight=weights)
    state = sagapp.init(problem, method or sagapp.saga_plus_plus(), backend=backend)
    solution = sagapp.solve(problem, method, tol=1e-8, key=key, backend=backend)
    return solution, sagapp.params(sagapp.run(state, key, 50))


def test_each_lane_has_its_own_penalties_key_labels_and_weights(backend):
    inputs = lanes_of_inputs(TARGETS, WEIGHTS)
    solutions, runs = jax.jit(jax.vmap(lambda *lane: fit(X, *lane, backend)))(*inputs)
    for k in range(LANES):
        l1, l2, key, targets, weights = (each[k] for each in inputs)
        case = Case(l1=l1, l2=l2, targets=targets, weights=weights)
        assert_certified(case, jax.tree.map(lambda leaf, k=k: leaf[k], solutions), 1e-8)
        alone = sagapp.run(sagapp.init(case.problem(), backend=backend), key, 50)
        np.testing.assert_allclose(runs[k], sagapp.params(alone), atol=1e-12)


def copies(lowered, entries):
    return re.findall(rf"tensor<(?:{LANES}x{entries}|{entries}x{LANES})x\w+>", lowered.as_text())


@pytest.mark.parametrize("method", [None, sagapp.prox_newton()], ids=["default", "newton"])
def test_no_lane_gets_a_copy_of_the_matrix(backend, method):
    X, y = click_log(5003, 101)  # More entries than a plain pass takes at once.
    program = jax.jit(jax.vmap(lambda *lane: fit(X, *lane, backend, method)))
    lowered = program.lower(*lanes_of_inputs(y, np.ones(y.size)))
    entries = sagapp.make_problem(X, y).rows.size
    assert f"tensor<{entries}xui32>" in lowered.as_text() and not copies(lowered, entries)


def test_lane_axes_keep_one_matrix_in_a_batch_of_states(native):
    problem, keys = Case().problem(), jax.random.split(jax.random.key(0), LANES)
    start = sagapp.init(problem)
    axes, entries = sagapp.lane_axes(start), problem.rows.size
    assert copies(jax.jit(jax.vmap(lambda key: sagapp.step(start, key))).lower(keys), entries)

    l1s = np.array([0.0, 0.01, 0.1])
    states = jax.vmap(lambda l1: sagapp.init(problem.with_penalty(l1=l1)), out_axes=axes)(l1s)
    states = jax.vmap(sagapp.run, (axes, 0, None), axes)(states, keys, 3 * N)
    assert states.problem.rows.columns.shape == (entries,)
    alone = sagapp.run(sagapp.init(problem.with_penalty(l1=0.01)), keys[1], 3 * N)
    np.testing.assert_allclose(jax.vmap(sagapp.params, (axes,))(states)[1], sagapp.params(alone))
