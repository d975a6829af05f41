"""The kernels that read the rows for a Newton step on a mesh, against dense NumPy."""

import jax
import numpy as np
import pytest
import scipy.sparse as sp

import sagapp_jax as sagapp
from sagapp_jax._primitives.native import Native
from sagapp_jax._primitives.records import ModelPlan

pytestmark = pytest.mark.usefixtures("x64", "native")
N, D = 203, 9


def plan(X, width):
    return ModelPlan(0, 0, np.int32(width), 0, 0, len(X), (X != 0).sum(0), 0, 0, None)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("classes", [1, 3])
def test_margins_moments_and_the_centred_gram_matrix(layout, classes):
    rng, kernels = np.random.default_rng(classes), Native(2)
    X = rng.normal(1, size=(N, D)) * (rng.random((N, D)) < np.resize([1, 0.1, 0.6], D))
    loss = "multinomial" if classes > 1 else "squared"
    problem = sagapp.make_problem(layout(X), np.arange(N) % 3, loss=loss)
    w, b = rng.normal(size=(D, *problem.margin_shape)), rng.normal(size=problem.margin_shape)
    np.testing.assert_allclose(kernels.margins(problem, w, b), X @ w + b, atol=1e-12)

    h, slopes, ones = rng.random((N, classes)), rng.normal(size=(N, classes)), np.ones((N, 1))
    full, c = np.hstack([X, ones]), h[:, :1]
    expected = np.hstack([full.T @ c, full.T**2 @ c, full.T @ slopes]) / N
    np.testing.assert_allclose(kernels.column_moments(problem, c, slopes), expected, atol=1e-12)

    chosen, centres = rng.permutation(D).astype(np.int32), rng.normal(size=D)
    slots = np.hstack([(X[:, chosen] - centres) * (np.arange(D) < 7), ones])
    blocks = h[:, :, None] * np.eye(classes)
    blocks -= (classes > 1) * np.einsum("rk,rl,r->rkl", h, h, 1 / h.sum(axis=1))
    expected = np.einsum("rs,rkl,rt->sktl", slots, blocks, slots) / N
    found = kernels.gram(problem, chosen, centres, h, plan(X, 7))
    np.testing.assert_allclose(found, expected.reshape(found.shape), atol=1e-12)


@pytest.mark.parametrize("chosen", [[0, 2], [-1, 0], [1, 1]])
def test_a_column_that_is_out_of_range_or_repeated_is_refused(chosen):
    problem = sagapp.make_problem(X := np.eye(2), [0, 1])
    wide = plan(np.ones((2, 3)), 2)
    with pytest.raises(jax.errors.JaxRuntimeError):
        Native(1).gram(problem, np.int32(chosen), X[0], X[:, :1], wide).block_until_ready()
