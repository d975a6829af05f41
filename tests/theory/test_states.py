import jax
import numpy as np
import pytest

import sagapp_jax as sagapp
from sagapp_jax import theory
from sagapp_jax._problem.losses import make_loss
from sagapp_jax.theory._divergences import DIVERGENCES
from tests.theory.tiny import KEYS, D, N, X, tiny

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture
def state(native):
    problem = tiny(l2=0.1, fit_intercept=True).problem()
    return sagapp.init(problem, sagapp.saga(0.3), backend=native)


def test_lyapunov_and_smoothness_against_their_definitions(native):
    case = tiny(l1=0.02, l2=0.1, fit_intercept=True, weights=np.array([1, 2, 0, 0.5, 1.5]))
    state = sagapp.init(case.problem(), sagapp.saga(0.3), backend=native)
    optimum, rows, weights = sagapp.run(state, KEYS[0], 5000), np.c_[X, np.ones(N)], N * case.shares
    assert theory.smoothness(state.problem) == pytest.approx(max(weights * (rows**2).sum(1)) / 4)

    def point(state):
        return np.append(sagapp.params(state), state.intercept)

    best, margins = point(optimum), np.zeros(N)
    for _ in range(8):
        before, state = state, sagapp.run(state, KEYS[1], 1)
        margins = np.where(np.asarray(state.table) != before.table, rows @ point(before), margins)
        losses = weights * np.logaddexp(0, -case.y * [margins, rows @ best])
        H = np.mean(
            losses[0] - losses[1] - case.slopes(best[:D], best[D]) * (margins - rows @ best)
        )
        expected = 7 * H + np.sum((point(state) - best) ** 2)
        assert theory.lyapunov(state, optimum, 7) == pytest.approx(expected, rel=1e-12)
    assert theory.lyapunov(optimum, optimum, 7) < 1e-25


@pytest.mark.parametrize("name", DIVERGENCES)
def test_each_loss_has_its_divergence_to_full_precision(name):
    loss, y = make_loss(name), np.array([1.0, -1, 1, -1, 1, -1])
    z = np.array([-9, 0.3, 20, -800, 2, 0.5])
    best = np.array([4, -1, -3, -790, 2 + 1e-8, 0.5])

    @jax.jit
    def both(z, best):
        a, a_star = loss.derivative(z, y), loss.derivative(best, y)
        plain = loss.value(z, y) - loss.value(best, y) - a_star * (z - best)
        close = loss.curvature_at(a, y) * (z - best) ** 2 / 2
        return DIVERGENCES[name](a, a_star), plain.at[4].set(close[4])

    np.testing.assert_allclose(*both(z, best), rtol=1e-6)
    assert np.isfinite(both(-100 * z, best)[0]).all()


def test_states_can_be_traced(state):
    def both(state, optimum, c):
        return theory.lyapunov(state, optimum, c) + theory.variance(state)

    assert jax.eval_shape(jax.vmap(both, (None, None, 0)), state, state, np.ones(3)).shape == (3,)
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.eval_shape(theory.smoothness, state.problem)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: theory.smoothness(X), TypeError, "expected a problem"),
        (lambda s: theory.lyapunov(s.problem, s, 1), TypeError, "expected a state"),
        (lambda s: theory.lyapunov(s, np.zeros(D), 1), TypeError, "has an intercept"),
        (lambda s: theory.lyapunov(s, s, -1), ValueError, "c must not be negative"),
        (lambda s: theory.variance(s.replace(_chain=None)), TypeError, "draws no batches"),
        (lambda s: theory.variance(s, N + 1), ValueError, "larger than"),
        (lambda s: theory.variance(s, 0), ValueError, "batch_size must be"),
        (lambda s: theory.variance_bound([], L=1), ValueError, "one number a row"),
        (lambda s: theory.variance_bound([1, -1], L=1), ValueError, "must not be negative"),
        (lambda s: theory.variance_bound([1, np.nan], L=1), ValueError, r"distances\[1\] is nan"),
        (lambda s: theory.variance_bound([1, 1], L=0), ValueError, "L must be"),
    ],
)
def test_bad_arguments_are_named(state, call, error, message):
    with pytest.raises(error, match=message):
        call(state)
