"""Half the Poisson deviance."""

import dataclasses

from sagapp_jax._problem.losses.tweedie import Tweedie


@dataclasses.dataclass(frozen=True)
class Poisson(Tweedie):
    """exp(z) − y·z − y + y·log y."""

    name = "poisson"
    tweedie_power: float = 1
