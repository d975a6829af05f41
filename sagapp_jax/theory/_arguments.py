"""Checks of the plain numbers that the formulas take."""

import math
from typing import Any

from sagapp_jax._rules import checks


def _plain(name: str, value: Any) -> Any:
    if checks.is_traced(value):
        raise TypeError(f"{name} must be a plain number, and cannot be traced")
    return value


def whole(name: str, value: Any) -> int:
    """A whole number of at least one."""
    return int(checks.count(name, _plain(name, value), minimum=1))


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = float(checks.real_array(name, _plain(name, value), ()))
    if not (0 < number < math.inf or (or_zero and number == 0)):
        wanted = "at least zero" if or_zero else "positive"
        raise ValueError(f"{name} must be finite and {wanted}, not {value}")
    return number
