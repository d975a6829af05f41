"""The primitives that read no entries, against NumPy."""

import jax
import numpy as np
import pytest
from scipy.special import logsumexp, xlogy

import sagapp_jax as sagapp
from sagapp_jax._primitives.backend import Backend

pytestmark = pytest.mark.usefixtures("x64")
N = 20_011  # Enough for two threads, and no whole number of runs.


@pytest.mark.parametrize("loss", ["poisson", "multinomial"])
def test_the_mean_loss_with_no_weights(loss, backend):
    rng, shape = np.random.default_rng(0), (5,) if loss == "multinomial" else ()
    y, weights = rng.integers(5, size=N), rng.integers(3, size=N)
    offset, intercept = rng.normal(size=(N, *shape)), rng.normal(size=shape)
    z, options = offset + intercept, {"loss": loss, "sample_weight": weights, "offset": offset}
    if shape:
        losses = logsumexp(z, axis=1) - z[np.arange(N), y]
    else:
        losses = np.exp(z) - y - y * z + xlogy(y, y)
    problem = sagapp.make_problem(np.ones((N, 1)), y, **options)
    found = jax.jit(Backend.mean_loss)(Backend(backend, 2), problem, intercept)
    assert found == pytest.approx(np.average(losses, weights=weights), rel=1e-13)


@pytest.mark.parametrize("shape", [(1,), (N,), (130, 3)])
def test_the_sizes_of_a_table(shape, backend):
    table = np.random.default_rng(0).normal(0.3, size=shape)
    problem = sagapp.make_problem([[1.0], [2.0]], [0, 1])
    found = jax.jit(Backend.table_sizes)(Backend(backend, 2), problem, table)
    expected = table.clip(0).mean(), (-table).clip(0).mean(), np.mean(table**2)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
