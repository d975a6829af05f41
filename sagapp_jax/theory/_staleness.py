"""The age of the table entry that a step uses."""

import math

import numpy as np
from jax.typing import ArrayLike

from sagapp_jax._methods.method import Method, check_method
from sagapp_jax._methods.rounds import Algorithm1
from sagapp_jax._methods.schedule import Schedule
from sagapp_jax._rules import checks
from sagapp_jax.theory._arguments import whole


def staleness(method: Method, n: int, ages: ArrayLike) -> np.ndarray:
    """The chance that a step between full passes, in a long run, reads an entry of each age.

    An entry that the last draw wrote has age one. With m steps between full passes::

        svrg                      P(age ≥ k) = (m − k + 1) / m
        saga                      P(age ≥ k) = (1 − 1/n)^(k − 1)
        saga_plus_plus, "fixed"   P(age ≥ k) = (1 − 1/n)^(k − 1)·(m − k + 1) / m
        saga_plus_plus, "random"  P(age ≥ k) = (1 − E|B|/n)^(k − 1)

    The last also holds for mini-batch `saga` and `stochastic_batch`. For `s2gd`, SVRG's law is
    averaged over m.

    Args:
        method: One of the methods above.
        n: The number of rows.
        ages: Whole numbers, counted in draws, in an array of any shape.

    Returns:
        P(age = k) for each k in `ages`.

    >>> import sagapp_jax as sagapp
    >>> staleness(sagapp.saga(), 2, [1, 2, 3])
    array([0.5  , 0.25 , 0.125])
    >>> staleness(sagapp.svrg(inner_steps=2), 2, [1, 2, 3])
    array([0.5, 0.5, 0. ])
    """
    check_method(method)
    if not isinstance(method, Algorithm1):
        raise TypeError("this method draws no batches, so its table has no staleness")
    if checks.is_traced(method, ages):
        raise TypeError("method and ages must be known, and cannot be traced")
    n, k = whole("n", n), checks.finite_array("ages", ages, np.shape(ages), np.dtype(np.float64))
    if np.any(k % 1 != 0) or np.any(k < 0):
        raise ValueError("ages must be whole numbers of at least zero")
    if getattr(method.law, "nu", None) and method.step_size is None:
        raise ValueError("s2gd's staleness depends on nu · step_size, so give it a step_size")
    sizes, probs = method.law.batches(n)
    schedule = method.law.schedule(n, 0.0 if method.step_size is None else method.step_size)
    missed = 1.0 if method.frozen else 1 - sizes @ probs / n

    def older_than(j: np.ndarray) -> np.ndarray:
        return missed**j * _no_full_pass(schedule, j)

    return older_than(np.maximum(k - 1, 0)) - older_than(k)


def _no_full_pass(schedule: Schedule, j: np.ndarray) -> np.ndarray:
    """The chance that none of the j draws before a step was a full pass: E(m − j)₊ / E m."""
    most = int(schedule.fixed)
    if most == 0:
        return math.exp(-float(schedule.rate)) ** j
    left = np.maximum(most - j, 0)
    tilt = min(float(schedule.tilt), 700)
    if tilt < 0:
        return left / most

    def excess(left: np.ndarray | int) -> np.ndarray:
        """Σ (left − i)·exp(−tilt·i) over i < left, up to a factor. There, m is M − i."""
        if tilt * most < 1e-4:  # The closed form cancels, and two terms of its series are enough.
            return np.asarray(left * (left + 1) * (1 - tilt * (left - 1) / 3))
        return left + np.expm1(-tilt * left) / math.expm1(tilt)

    return excess(left) / excess(most)
