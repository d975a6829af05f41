"""The Huber loss."""

import dataclasses

from sagapp_jax._problem.losses.quadratic import Quadratic


@dataclasses.dataclass(frozen=True)
class Huber(Quadratic):
    """(z − y)² / 2 while |z − y| ≤ δ, and δ·(|z − y| − δ / 2) beyond."""

    name, smoothness = "huber", 1.0
    huber_delta: float

    @property
    def bound(self) -> float:
        return self.huber_delta
