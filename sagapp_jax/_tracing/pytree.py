"""Immutable dataclasses that JAX can trace through."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(**options: Any) -> Any:
    """A field that is part of the compiled program, and not a leaf."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Pytree:
    """Makes each subclass a frozen dataclass, registered as a pytree."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))

    def replace(self, **changes: Any) -> Self:
        """Returns a copy with some fields changed."""
        own, new = vars(self), object.__new__(type(self))
        new.__dict__.update(own, **changes)  # A frozen class's own `__init__` is slow.
        if len(new.__dict__) > len(own):
            raise TypeError(f"{type(self).__name__} has no field {min(changes.keys() - own)!r}")
        return new
