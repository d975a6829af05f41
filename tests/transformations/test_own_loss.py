import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.scipy.special import xlogy
from sklearn.linear_model import PoissonRegressor

import sagapp_jax as sagapp
from sagapp_jax._problem.losses import make_loss
from sagapp_jax._problem.losses.own import OwnLoss
from tests.reference import HUBER_DELTA, TARGETS, WEIGHTS, Case, X, assert_certified

pytestmark = pytest.mark.usefixtures("x64")
TWINS = {
    "logistic": lambda z, y: jax.nn.softplus(-y * z),
    "squared_hinge": lambda z, y: jnp.maximum(1 - y * z, 0) ** 2,
    "huber": lambda z, y: optax.huber_loss(z, y, delta=1.0),
}


def huber(z, y):
    return optax.huber_loss(z, y, delta=HUBER_DELTA)


def poisson(z, y):
    return jnp.exp(z) - y * z - y + xlogy(y, y)


@pytest.mark.parametrize("name", TWINS)
def test_what_is_found_numerically_is_what_the_formulas_give(name):
    rng = np.random.default_rng(0)
    z, other, y = rng.normal(0, 5, 300), rng.normal(0, 5, 300), rng.choice([-1.0, 1.0], 300)
    own, known, q = OwnLoss(TWINS[name]), make_loss(name), 10 ** rng.uniform(-3, 3, 300)

    @jax.jit
    def both(z):
        a = known.derivative(other, y)
        g = own.implicit(z, y, a, q)
        return own.conjugate(a, y), known.conjugate(a, y), g, known.derivative(z - q * (g - a), y)

    found, exact, slope, slope_where_it_lands = both(z)
    np.testing.assert_allclose(found, exact, atol=1e-12)
    np.testing.assert_allclose(slope, slope_where_it_lands, atol=1e-8)


def test_a_slope_that_the_loss_never_has_gives_no_bound():
    assert OwnLoss(huber).conjugate(jnp.array([1.01 * HUBER_DELTA]), jnp.zeros(1)) == np.inf


@pytest.mark.parametrize("method", [None, sagapp.saga()], ids=["default", "saga"])
@pytest.mark.usefixtures("sweeps_only")
def test_it_is_certified(method):
    case = Case("huber", l1=0.03, l2=0.01, fit_intercept=True, weights=WEIGHTS)
    assert_certified(case, sagapp.solve(case.problem(loss=huber), method, tol=1e-8), 1e-8)


@pytest.mark.long
def test_poisson_regression_and_its_derivative_are_scikit_learns():
    counts = np.round(np.exp(TARGETS / 2))
    problem = sagapp.make_problem(X, counts, loss=poisson, fit_intercept=True)

    def weights(l2):
        return sagapp.solve(problem.with_penalty(l2=l2), tol=1e-13).w

    def peer(l2):
        return PoissonRegressor(alpha=l2, solver="newton-cholesky", tol=1e-12).fit(X, counts).coef_

    w, slope = jax.jit(lambda l2: jax.jvp(weights, (l2,), (1.0,)))(0.05)
    np.testing.assert_allclose(w, peer(0.05), atol=1e-5)
    np.testing.assert_allclose(slope, (peer(0.05001) - peer(0.04999)) / 2e-5, atol=1e-3)


@pytest.mark.parametrize(
    ("loss", "error", "message"),
    [
        (lambda z, y: jnp.stack([z, y]), TypeError, "one real number"),
        (lambda z, y: jnp.log(z) + y, ValueError, "is not finite"),
        (lambda z, y: jnp.log1p((z - y) ** 2), ValueError, "is not convex"),
        (lambda z, y: (z - y) ** 2 - 1, ValueError, "can be negative"),
    ],
)
def test_an_unfit_loss_is_refused(loss, error, message):
    with pytest.raises(error, match=message):
        sagapp.make_problem(X, TARGETS, loss=loss)


def test_the_native_back_end_refuses_it():
    with pytest.raises(ValueError, match="a loss written in JAX does not go with the native"):
        sagapp.solve(Case("huber").problem(loss=huber), backend="native")


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_a_derivative_by_what_the_loss_closes_over_is_refused(derivative):
    def total(scale):
        problem = sagapp.make_problem(
            [[1.0], [2.0]], [1, 3], loss=lambda z, y: scale * (z - y) ** 2
        )
        return sagapp.solve(problem).w.sum()

    with pytest.raises(TypeError, match="a value that the loss closes over"):
        derivative(total)(2.0)
