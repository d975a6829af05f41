"""`init`, `step`, `run` and `params` under JAX's transformations."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sagapp_jax as sagapp
from tests.reference import Case, D

pytestmark = pytest.mark.usefixtures("x64")
KEY, METHOD = np.uint32([0, 7]), sagapp.saga_plus_plus(p=0.1)


@pytest.fixture
def state(backend):
    return sagapp.init(Case(l1=0.02).problem(), METHOD, backend=backend)


def assert_close(ours, theirs):
    chex.assert_trees_all_close(ours, theirs, rtol=0, atol=1e-12)


def test_run_is_repeated_step_and_leaves_its_argument_valid(state):
    before, stepped = jax.tree.map(np.array, state), state
    for _ in range(40):
        stepped = sagapp.step(stepped, KEY)
    assert np.any(stepped.w)
    assert_close(sagapp.run(state, KEY, 40), stepped)
    chex.assert_trees_all_equal(state, before, sagapp.run(state, KEY, 0))


def test_scan_with_a_donated_state(state):
    def scanned(state):
        return jax.lax.scan(lambda s, _: (sagapp.step(s, KEY), None), state, length=40)[0]

    expected = jax.tree.map(np.array, sagapp.run(state, KEY, 40))
    assert_close(jax.jit(scanned, donate_argnums=0)(state), expected)
    assert state.table.is_deleted()


def test_vmap_over_keys_penalties_and_lengths(backend):
    case = Case()

    def fit(key, l1, steps, backend="auto" if backend == "native" else backend):
        problem = sagapp.make_problem(case.X, case.y, l1=l1)
        return sagapp.params(sagapp.run(sagapp.init(problem, METHOD, backend=backend), key, steps))

    batch = jax.random.split(jax.random.key(0), 3), np.array([0, 0.01, 0.03]), np.array([50, 0, 9])
    expected = [fit(*each, backend) for each in zip(*batch, strict=True)]
    assert_close(jax.jit(jax.vmap(fit))(*batch), np.stack(expected))


def test_typed_and_raw_keys(state):
    keys = jax.random.key(7), jax.random.PRNGKey(7), jax.random.key(8)
    keys += jax.random.key(7, impl="rbg"), jax.random.key(8, impl="rbg")
    typed, raw, *others = (tuple(sagapp.run(state, key, 40).w.tolist()) for key in keys)
    assert typed == raw and len({typed, *others}) == 4


def test_new_values_compile_nothing(backend, compilations):
    for l1, steps in (0.02, 5), (1, np.int64(6)), (np.float32(0), 1e2):
        compilations.clear()
        state = sagapp.init(Case(l1=l1).problem(), METHOD, backend=backend)
        sagapp.params(sagapp.step(sagapp.run(state, KEY, steps), KEY))
        assert l1 == 0.02 or not compilations


def test_a_state_is_a_warm_start(state, backend):
    state = sagapp.run(state, KEY, 43)
    assert np.any(state.w != sagapp.params(state))
    again = sagapp.init(state.problem, METHOD, w0=state, backend=backend)
    assert_close(sagapp.params(again), sagapp.params(state))


def test_the_starting_weights_are_not_shared(state, backend):
    w0 = jnp.ones(D)
    sagapp.init(state.problem, METHOD, w0=w0, backend=backend).w.delete()
    assert w0.sum() == D


@pytest.mark.parametrize("steps", [-1, 1.5, np.nan, np.inf, "3", None])
def test_a_bad_count_is_named(steps):
    with pytest.raises(ValueError, match="num_steps must be a whole number"):
        sagapp.run(sagapp.init(Case().problem(), METHOD, backend="jax"), KEY, steps)
