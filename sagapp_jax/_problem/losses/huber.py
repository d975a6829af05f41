"""The Huber loss."""

from sagapp_jax._problem.losses.quadratic import Quadratic


class Huber(Quadratic):
    """(z − y)² / 2 while |z − y| ≤ bound, and bound·(|z − y| − bound / 2) beyond."""

    name, smoothness = "huber", 1.0

    @property
    def options(self) -> dict[str, float]:
        return {"huber_delta": self.bound}
