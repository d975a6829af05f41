"""The step size that a named method takes if it is given none."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._primitives import linear, sampling
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._problem.problem import Problem

# A step of 1/L is stable while L is over half the truth. Each iteration halves the weight of any
# direction that is that much flatter than the steepest.
_POWER_ITERATIONS = 20


def default_step_size(
    problem: Problem, sizes: np.ndarray, probs: np.ndarray, backend: Backend
) -> Array:
    """1 / (3L) for the expected smoothness L of a small batch. With none, 1 / L of the mean."""
    n = problem.shape[0]
    if not sizes.size:
        L = mean_smoothness(problem, backend)
    elif sizes.max() == 1:
        L = 3 * row_smoothness(problem, backend)
    else:
        noise = float(probs @ ((n - sizes) / (sizes * (n - 1.0))))
        L = noise * row_smoothness(problem, backend) + (1 - noise) * mean_smoothness(
            problem, backend
        )
        L *= 3
    return 1 / jnp.where(L > 0, L, 3)


def _steepest(problem: Problem) -> Any:
    return problem.loss.greatest_curvature(problem.labels, problem.smoothness)


def row_smoothness(problem: Problem, backend: Backend) -> Array:
    """The greatest smoothness of any row's weighted loss."""
    norms = backend.squared_row_norms(problem) + problem.fit_intercept
    return _steepest(problem) * jnp.max(problem.weights * norms)


def mean_smoothness(problem: Problem, backend: Backend) -> Array:
    """The smoothness of the mean loss, by power iteration."""

    def iterate(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        v = carry[0] / jnp.maximum(jnp.max(jnp.abs(carry[0])), jnp.finfo(problem.dtype).tiny)
        v = v / jnp.maximum(jnp.linalg.norm(v), 1)
        seen = linear.gram_times(problem, backend, problem.weights, v[:-1], v[-1])
        image = jnp.append(seen.u_bar, problem.fit_intercept * seen.table_mean)
        return image, 2 * seen.loss

    counters = jnp.indices((1, problem.shape[1] + 1), jnp.uint32)[:, 0]
    noise = sampling.random_fraction(jnp.zeros(2, jnp.uint32), counters).astype(problem.dtype)
    start = (noise - 0.4).at[-1].multiply(problem.fit_intercept), jnp.zeros((), problem.dtype)
    return _steepest(problem) * jax.lax.fori_loop(0, _POWER_ITERATIONS, iterate, start)[1]
