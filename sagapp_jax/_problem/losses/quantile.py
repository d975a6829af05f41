"""The quantile, or pinball, loss."""

import dataclasses
from typing import Any

from jax import Array

from sagapp_jax._problem.losses.kinked import Kinked


@dataclasses.dataclass(frozen=True)
class Quantile(Kinked):
    """max(q·(y − z), (q − 1)·(y − z))."""

    name = "quantile"
    quantile: float

    @property
    def parameters(self) -> tuple[float, ...]:
        return self.quantile, 1 - self.quantile, 0, 0

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return -self.quantile, 1 - self.quantile
