"""Carries the mail of a kernel that runs on a mesh. _cpp/kernels/bind/sessions.cc explains it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._primitives.peers import Peers

# In doubles. All mail has one size, so a short sum costs as much as this, and a long one is cut up.
MOST_MAIL, _LEAST_LETTER = 2**15, 2**10


def stationery(peers: Peers, weights: int) -> dict[str, Array]:
    """The further arrays that a kernel updates. Its longest sum is the weights' Gram matrix."""
    letter = 1 + min((weights + 4) ** 2, max(MOST_MAIL // peers.count, _LEAST_LETTER))
    return {"mail": jnp.zeros((peers.count, 2 * letter), np.uint32), "ticket": jnp.uint32(0)}


def looped(kernel: Callable[..., Any], updated: int, peers: Peers) -> Callable[..., Any]:
    """`kernel` returns its first `updated` operands, the last of which are the `stationery`.

    One call serves every trip, so that XLA gives it the same buffers each time.
    """
    axes = peers.axes

    @jax.custom_batching.sequential_vmap
    def run(*operands: Any) -> list[Array]:
        def trip(carry: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
            *own, mail, ticket = kernel(*carry[0], *operands[updated:])
            return [*own, jax.lax.all_to_all(mail, axes, 0, 0, tiled=True), ticket], ticket != 0

        start = list(operands[:updated]), jnp.bool_(True)
        return jax.lax.while_loop(lambda carry: carry[1], trip, start)[0]

    return lambda *operands: run(*map(jnp.asarray, operands))
