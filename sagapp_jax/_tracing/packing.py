"""A pytree in few buffers. Each result of a compiled call costs microseconds, however small."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._tracing.pytree import Pytree, static


class Packed(Pytree):
    """The scalars of each dtype are one vector."""

    scalars: dict[str, Array]
    others: list[Array]
    structure: Any = static()
    homes: tuple[str | None, ...] = static()  # Each leaf's key among the scalars.

    @classmethod
    def of(cls, tree: Any) -> Self:
        leaves, structure = jax.tree.flatten(tree)
        homes = tuple(None if leaf.ndim else leaf.dtype.name for leaf in leaves)

        def at(home: str | None) -> list[Array]:
            return [leaf for leaf, own in zip(leaves, homes, strict=True) if own == home]

        scalars = {home: jnp.stack(at(home)) for home in homes if home}
        return cls(scalars, at(None), structure, homes)

    def unpacked(self) -> Any:
        """Outside any transformation. The scalars are NumPy's."""
        parts: Any = {home: iter(np.asarray(x)) for home, x in self.scalars.items()}
        parts[None] = iter(self.others)
        return jax.tree.unflatten(self.structure, [next(parts[home]) for home in self.homes])
