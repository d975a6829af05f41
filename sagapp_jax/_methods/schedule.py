"""When the next full pass comes."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._primitives import sampling
from sagapp_jax._pytree import Pytree

# The most single steps that are planned, or taken, at once. Two such runs still fit an int32.
LONGEST_RUN = 2**30


class Schedule(Pytree):
    """The number of single steps before a full pass: a fixed part, plus a geometric one."""

    fixed: Array
    rate: Array  # −log P(one more single step): infinite if there is no geometric part.

    @staticmethod
    def random(p: float) -> "Schedule":
        """Each draw is a full pass with probability p."""
        return _schedule(0, math.inf if p == 1 else -math.log1p(-p))

    @staticmethod
    def periodic(single_steps: int) -> "Schedule":
        """A full pass after every so many single steps."""
        if single_steps >= LONGEST_RUN:
            raise ValueError(f"a fixed schedule must have under {LONGEST_RUN} steps between passes")
        return _schedule(single_steps, math.inf)

    def plan(self, key: Array, draw: Array) -> Array:
        """Returns k > 0 if the k-th draw from now is the next full pass.

        If that is too far off, returns −k: take k single steps and ask again. The geometric law has
        no memory, so this is the same as tossing a coin for every draw.
        """
        singles = -jnp.log(sampling.random_fraction(key, draw)) / self.rate
        return jnp.where(singles < LONGEST_RUN, self.fixed + jnp.int32(singles) + 1, -LONGEST_RUN)


def _schedule(fixed: int, rate: float) -> Schedule:
    return Schedule(np.int32(fixed), np.float32(rate))  # type: ignore[arg-type]
