"""Half the Gamma deviance."""

import dataclasses

from sagapp_jax._problem.losses.tweedie import Tweedie


@dataclasses.dataclass(frozen=True)
class Gamma(Tweedie):
    """z − log y + y·exp(−z) − 1."""

    name = "gamma"
    tweedie_power: float = 2
