"""The ε-insensitive loss."""

import dataclasses
from typing import Any

from jax import Array

from sagapp_jax._problem.losses.kinked import Kinked


@dataclasses.dataclass(frozen=True)
class EpsilonInsensitive(Kinked):
    """max(0, |y − z| − ε)."""

    name = "epsilon_insensitive"
    epsilon: float

    @property
    def tube(self) -> float:
        return self.epsilon

    @property
    def parameters(self) -> tuple[float, ...]:
        return 1, 1, self.epsilon, 0

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return -1.0, 1.0
