"""The rare, costly branches of an update."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from sagapp_jax._primitives.control import when
from sagapp_jax._rules import checks

T = TypeVar("T")


def when_due(condition: Any, update: Callable[[T], T], value: T) -> T:
    """`when`, except that outside `jit` Python decides, as a new loop would compile each time."""
    if not checks.is_traced(condition):
        return update(value) if condition else value
    with jax.named_scope("when_due"):
        return when(condition, update, value)
