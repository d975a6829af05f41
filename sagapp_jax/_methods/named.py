"""The methods that users name, each as the textbook states it."""

import numbers
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from sagapp_jax import _checks
from sagapp_jax._methods.schedule import Schedule
from sagapp_jax._pytree import Pytree, static


class Method(Pytree):
    """A case of the paper's Algorithm 1, for `init` and `solve`. Its fields are not public."""

    step_size: Any
    p: float | None = static()
    random: bool = static()

    def schedule(self, n: int) -> Schedule:
        p = 1 / (1.5 * n + 1) if self.p is None else self.p
        if self.random or p == 0:
            return Schedule.random(p)
        return Schedule.periodic(round((1 - p) / p))


def saga_plus_plus(
    step_size: ArrayLike | None = None, *, p: float | None = None, schedule: str = "random"
) -> Method:
    """SAGA++ (Liu and Hsieh, 2018): each draw is all n rows, or a single one.

    For the batch B that is drawn, with a table aᵢ of past gradients and their mean ū::

        G = mean over B of (∇fᵢ(w) − aᵢ) + ū,    w ← prox(w − γ·G),    aᵢ ← ∇fᵢ at the old w

    Args:
        step_size: γ, by default 1 / (3L), where L is the greatest smoothness of any row.
        p: The share of draws that are full passes. The default, 1 / (1.5·n + 1), gives the paper's
            1.5·n single steps between two of them.
        schedule: "random" makes each draw a full pass with probability p. "fixed" takes one after
            every (1 − p) / p single steps, rounded.

    >>> method = saga_plus_plus(step_size=0.1, schedule="fixed")
    """
    if schedule not in ("random", "fixed"):
        raise ValueError(f"schedule must be 'random' or 'fixed', not {schedule!r}")
    if p is not None and not (isinstance(p, numbers.Real) and 0 <= p <= 1):
        raise ValueError(f"p must be a plain number from 0 to 1, not {p!r}")
    if step_size is not None:
        step_size = _checks.real_array("step_size", step_size, ())
        if not _checks.is_traced(step_size) and not 0 < step_size < np.inf:
            raise ValueError(f"step_size must be positive and finite, not {step_size}")
    return Method(step_size, None if p is None else float(p), schedule == "random")


def saga(step_size: ArrayLike | None = None) -> Method:
    """SAGA (Defazio, Bach and Lacoste-Julien, 2014): every draw is a single row i::

        G = ∇fᵢ(w) − aᵢ + ū,    w ← prox(w − γ·G),    aᵢ ← ∇fᵢ at the old w

    Args:
        step_size: γ, by default 1 / (3L), where L is the greatest smoothness of any row.

    >>> method = saga()
    """
    return saga_plus_plus(step_size, p=0)


def check_method(method: Any) -> None:
    if not isinstance(method, Method):
        hint = f": call it, as in {method.__name__}()" if method in (saga, saga_plus_plus) else ""
        raise TypeError(f"method must be a method such as saga_plus_plus(), not {method!r}{hint}")
