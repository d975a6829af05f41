import jax
import numpy as np
import pytest

from sagapp_jax import lazy_prox_l1
from sagapp_jax._problem.penalties.prox import lazy_prox
from tests.reference import soft

pytestmark = pytest.mark.usefixtures("x64")


def brute_force(x, threshold, ridge, drift, steps):
    for k in range(steps.max()):
        x = np.where(k < steps, soft(x - drift, threshold) / (1 + ridge), x)
    return x


def cases(size=40_000):
    """Half lie on a coarse grid, where ties and exact landings on zero are common."""
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(3, size)) * [[3], [0.3], [0.4]]
    numbers[:, ::2] = np.round(numbers[:, ::2] * 8) / 8
    return numbers[0], np.abs(numbers[1]), numbers[2], rng.integers(0, 40, size)


def test_known_values():
    x, threshold, drift, steps, expected = np.transpose(
        [
            (1, 0.1, 0.5, 1, 0.4),
            (1, 0.1, 0.5, 2, 0),
            (1, 0.1, 0.5, 3, -0.4),
            (1, 0.1, 0.7, 2, -0.4),
            (1, 0.1, 0.7, 4, -1.6),
            (-1, 0.3, 0.1, 2, -0.6),
            (0.25, 0.3, 0.1, 5, 0),
            (0, 0.1, -0.5, 3, 1.2),
        ]
    )
    found = jax.jit(lazy_prox_l1)(x, threshold, drift, steps)
    np.testing.assert_allclose(found, expected, atol=1e-15)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 2e-5)])
def test_l1_matches_the_loop(dtype, error):
    *reals, steps = cases()
    found = jax.jit(lazy_prox_l1)(*(array.astype(dtype) for array in reals), steps)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, brute_force(*reals[:2], 0, reals[2], steps), atol=error)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 2e-5)])
@pytest.mark.parametrize("ridge", [0, 1e-30, 1e-9, 1e-3, 0.25, 1, 1e3])
def test_the_elastic_net_matches_the_loop(ridge, dtype, error):
    x, threshold, drift, steps = cases()
    found = jax.jit(lazy_prox)(*map(dtype, (x, threshold, ridge, drift)), steps)
    np.testing.assert_allclose(found, brute_force(x, threshold, ridge, drift, steps), atol=error)


def test_it_broadcasts_and_takes_integers():
    found = jax.jit(lazy_prox_l1)(np.array([[4], [-4]]), 1, 0, np.arange(6))
    np.testing.assert_array_equal(found, [[4, 3, 2, 1, 0, 0], [-4, -3, -2, -1, 0, 0]])


def test_a_count_beyond_int32():
    with jax.enable_x64(False):
        assert lazy_prox_l1(0.0, 0.25, -0.75, 2**40) == 2.0**39
