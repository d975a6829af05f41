"""When the next full pass comes."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import sampling
from sagapp_jax._tracing.pytree import Pytree

# The most small steps that are planned, or taken, at once. Two such runs still fit an int32.
LONGEST_RUN = 2**30


class Schedule(Pytree):
    """The number of small steps before a full pass: a fixed part, and a geometric one.

    The geometric part is either added, or taken off so as to leave at least one step.
    """

    fixed: Array
    rate: Array  # −log P(one more small step): infinite if there is no part to add.
    tilt: Array  # −log(P(m − 1 steps) / P(m steps)): negative if there is no part to take off.

    @staticmethod
    def random(p: float) -> "Schedule":
        """Each draw is a full pass with probability p."""
        return _schedule(0, math.inf if p >= 1 else -math.log1p(-p))

    @staticmethod
    def every(full: bool | Array) -> "Schedule":
        """Every draw is a full pass, or none is."""
        return _schedule(0, jnp.where(full, jnp.inf, 0))

    @staticmethod
    def periodic(steps: int, tilt: Any = -1) -> "Schedule":
        """A full pass after every so many small steps, or with `tilt`, after at most so many."""
        if steps >= LONGEST_RUN:
            raise ValueError(f"a fixed schedule must have under {LONGEST_RUN} steps between passes")
        return _schedule(steps, math.inf, tilt)

    def plan(self, key: Array, draw: Array) -> Array:
        """Returns k > 0 if the k-th draw from now is the next full pass.

        If that is too far off, returns −k: take k small steps and ask again. The geometric law has
        no memory, so this is the same as tossing a coin for every draw.
        """
        fraction = sampling.random_fraction(key, draw)
        span = jnp.maximum(self.tilt * self.fixed, 1e-6)  # Below this the law is uniform.
        cut = jnp.minimum(-jnp.log1p(fraction * jnp.expm1(-span)) / span, 1) * self.fixed
        fixed = jnp.where(self.tilt < 0, self.fixed, jnp.maximum(self.fixed - jnp.int32(cut), 1))
        added = -jnp.log(fraction) / self.rate
        return jnp.where(added < LONGEST_RUN, fixed + jnp.int32(added) + 1, -LONGEST_RUN)


def _schedule(fixed: int, rate: Any, tilt: Any = -1) -> Schedule:
    return Schedule(jnp.int32(fixed), jnp.float32(rate), jnp.float32(tilt))
