"""The default method in the user's own loop."""

import chex
import jax
import numpy as np
import pytest

import sagapp_jax as sagapp
from tests.reference import WEIGHTS, Case, N

pytestmark = pytest.mark.usefixtures("x64")
KEY = np.uint32([0, 5])


def test_it_is_what_solve_takes_by_default(native):
    problem = Case(l1=0.01, fit_intercept=True).problem()
    assert isinstance(sagapp.auto(), sagapp.Method)
    chex.assert_trees_all_equal(sagapp.solve(problem), sagapp.solve(problem, sagapp.auto()))


@pytest.mark.usefixtures("either_round")
def test_rounds_in_a_scan_descend_to_the_optimum_and_stay(backend):
    case = Case(l1=0.01, l2=0.003, fit_intercept=True, weights=WEIGHTS)
    first = sagapp.init(case.problem(), sagapp.auto(), backend=backend)

    def body(state, _):
        return sagapp.step(state, KEY), (sagapp.params(state), state.intercept)

    last, path = jax.jit(lambda state: jax.lax.scan(body, state, length=80))(first)
    objectives = np.array([case.objective(*model) for model in zip(*path, strict=True)])
    assert objectives[1] < objectives[0] and np.diff(objectives).max() < 1e-14
    assert objectives[-1] == pytest.approx(case.optimum(), abs=1e-11)
    np.testing.assert_allclose(last.table, case.slopes(last.w, last.intercept), atol=1e-5)
    if backend == "native":
        np.testing.assert_allclose(sagapp.run(first, KEY, 2).w, path[0][2], atol=1e-13)
        np.testing.assert_allclose(sagapp.run(first, KEY, 2**40).w, last.w, atol=1e-7)


def test_a_state_is_in_the_units_of_x(native):
    case = Case("squared", l2=0.1, fit_intercept=True)
    case.X[:, 0] += 2020
    state = sagapp.init(case.problem(), sagapp.auto(), w0=np.ones(case.X.shape[1]) / 100)
    np.testing.assert_allclose(state.table, case.slopes(state.w, state.intercept), atol=0.05)
    state = sagapp.run(state, KEY, 1)
    np.testing.assert_allclose(state.u_bar, case.X.T @ state.table / N, atol=1e-10)
    np.testing.assert_allclose(state.table, case.slopes(state.w, state.intercept), atol=1e-3)
    with pytest.raises(TypeError, match="takes no batch_size"):
        sagapp.step(state, KEY, batch_size=2)
