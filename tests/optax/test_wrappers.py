"""Inside optax's wrappers, a transformation reaches the optimum or says why it cannot."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import sagapp_jax as sagapp
from sagapp_jax import optax as sx
from tests.optax.models import jitted_train

pytestmark = pytest.mark.usefixtures("x64")
N, RATE, L2 = 20, 0.02, 0.3
RNG = np.random.default_rng(0)
X, Y, INDICES = RNG.normal(size=(N, 3)), RNG.normal(size=N), RNG.integers(N, size=6000)
BEST = np.linalg.solve(X.T @ X / N + L2 * np.eye(3), X.T @ Y / N)
PROX, PAIR = sx.prox_l2(RATE, L2), (np.zeros(1), np.zeros((2, 1)))


def joined(params):
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(params)])


def loss(params, index):
    """Given the flat vector, this would broadcast and be silently wrong."""
    x = jnp.asarray(X)[index]
    z = jnp.sum(x[0] * params[0]) + jnp.sum(x[1:, None] * params[1])
    return (z - jnp.asarray(Y)[index]) ** 2 / 2


WORKING = {
    "before MultiSteps": optax.chain(
        sx.saga(None, N), optax.MultiSteps(optax.chain(optax.sgd(RATE), PROX), 3)
    ),
    "in MultiSteps of one": optax.MultiSteps(optax.chain(sx.saga(RATE, N), PROX), 1),
    "in flatten": optax.flatten(optax.chain(sx.saga_plus_plus(RATE, N), PROX)),
    "in flatten, no table": optax.flatten(optax.chain(sx.svrg(RATE, N, table=False), PROX)),
    "in flatten, masked": optax.chain(
        optax.multi_transform(dict.fromkeys("ab", optax.flatten(sx.saga(RATE, N))), ("a", "b")),
        PROX,
    ),
}


@pytest.mark.parametrize("name", WORKING)
def test_the_optimum_is_reached(name):
    params, *_ = jitted_train(WORKING[name], loss, PAIR, INDICES)
    assert_allclose(joined(params), BEST, atol=1e-6)


def update(optimiser, grads=PAIR, **extra):
    return optimiser.update(grads, optimiser.init(PAIR), PAIR, **{"value_fn": loss} | extra)


@pytest.mark.parametrize("k", [2, lambda step: step + 1], ids=["fixed", "schedule"])
@pytest.mark.parametrize("method", [sx.saga, sx.svrg, sx.saga_plus_plus])
def test_a_method_inside_multi_steps_is_refused(method, k):
    with pytest.raises(ValueError, match=r"only the last index.*Put the method before it"):
        update(optax.MultiSteps(optax.chain(method(RATE, N), PROX), k), index=0)


@pytest.mark.parametrize("first", [optax.MultiSteps(optax.identity(), 2), optax.apply_every(2)])
@pytest.mark.parametrize(("ours", "advice"), [(sx.saga(RATE, N), "first"), (PROX, "inside")])
def test_following_an_accumulation_draws_a_warning(first, ours, advice):
    with pytest.warns(UserWarning, match=f"the optimum is missed: put .* {advice}"):
        jax.eval_shape(lambda: update(optax.chain(first, ours), index=0))


@pytest.mark.parametrize(
    "search", [optax.scale_by_backtracking_linesearch(5), optax.lbfgs()], ids=["armijo", "lbfgs"]
)
@pytest.mark.parametrize(
    "ours", [sx.saga(RATE, N), PROX, sx.prox_box(0)], ids=["saga", "l2", "box"]
)
def test_a_line_search_is_refused_on_either_side(search, ours):
    for chain in (optax.chain(ours, search), optax.chain(search, optax.chain(ours))):
        with pytest.raises(ValueError, match=r"a line search.*would miss the optimum"):
            jax.eval_shape(lambda chain=chain: update(chain, index=0, value=1.0, grad=PAIR))


def test_the_arguments_of_a_line_search_alone_do_no_harm():
    grads = jax.tree.map(np.ones_like, PAIR)
    updates, _ = update(optax.chain(optax.sgd(RATE), PROX), grads, value=1.0, grad=grads)
    assert_allclose(joined(updates), -RATE / (1 + RATE * L2))


def test_flatten_refuses_what_it_would_garble():
    with pytest.raises(ValueError, match="hides the leaves and axes"):
        update(optax.flatten(sx.prox_group_lasso(1.0, 1.0)))
    each = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), PAIR)
    with pytest.raises(ValueError, match="runs the samples' gradients together"):
        update(optax.flatten(sx.saga(RATE, N)), each, index=[0, 1])


def test_groups_label_the_flat_vector():
    step = optax.flatten(sx.prox_group_lasso(1.0, 2.5, groups=[0, 0, 1]))
    updates, _ = update(step, (np.array([3.0]), np.array([[4.0], [2.0]])))
    assert_allclose(joined(updates), [1.5, 2, 0])


@pytest.mark.parametrize("wrap", [optax.flatten, lambda inner: optax.MultiSteps(inner, 2)])
def test_sparse_linear_goes_inside_neither(wrap):
    optimiser = wrap(sx.sparse_linear(sagapp.make_problem(X, Y, loss="squared")))
    with pytest.raises(TypeError, match="cannot go inside"):
        optimiser.init(np.zeros(3))
