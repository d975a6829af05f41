"""The squared ε-insensitive loss."""

import dataclasses

from sagapp_jax._problem.losses.quadratic import Quadratic


@dataclasses.dataclass(frozen=True)
class SquaredEpsilonInsensitive(Quadratic):
    """max(0, |y − z| − ε)²."""

    name, smoothness = "squared_epsilon_insensitive", 2.0
    epsilon: float

    @property
    def tube(self) -> float:
        return self.epsilon
