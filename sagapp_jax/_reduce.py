"""Several reductions of long vectors in one loop.

XLA's CPU back end gives each `jnp.sum` a temporary for its terms and a tree of kernels, each of
which takes time to compile. A variadic reduction is a single kernel with no temporary. It adds in
order, so keep it for sums that only steer the solver.
"""

import jax
import jax.numpy as jnp
from jax import Array


def totals(*vectors: Array) -> tuple[Array, ...]:
    """The sum of each vector."""
    zeros = tuple(jnp.zeros((), vector.dtype) for vector in vectors)
    return jax.lax.reduce(vectors, zeros, lambda a, b: tuple(map(jnp.add, a, b)), (0,))
