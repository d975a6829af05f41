"""What every penalty g(w) provides."""

from typing import Any

from jax import Array

from sagapp_jax._pytree import Pytree


class Penalty(Pytree):
    """It is convex, never negative, and zero at w = 0. `j` picks columns, by default all."""

    def value(self, w: Array) -> Array:
        raise NotImplementedError

    def prox(self, x: Array, gamma: Array, j: Array | None = None) -> Array:
        """The w that minimises γ·g(w) + ‖w − x‖² / 2."""
        raise NotImplementedError

    def lazy_prox(
        self, x: Array, gamma: Array, u_bar: Array, steps: Array, j: Array | None = None
    ) -> Array:
        """Applies x ← prox(x − γ·ū) `steps` times."""
        raise NotImplementedError

    def conjugate(self, u: Array, value: Array, loss: Array | int = 0) -> tuple[Array, Array]:
        """Returns a factor s in [0, 1], and g*(s·u) without the columns that have no penalty.

        Any factor gives a valid dual point. The penalty's `value` and the `loss` help to choose.
        """
        raise NotImplementedError

    def admits(self, slope: Array, share: Any) -> Array:
        """The working set's test: whether a slope has this share of what moves a zero weight."""
        raise NotImplementedError

    def operands(self) -> dict[str, Any]:
        """Its arrays, under the names by which _cpp/kernels/bind/problem.h reads them."""
        raise NotImplementedError
