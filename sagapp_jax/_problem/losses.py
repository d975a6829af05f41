"""Losses ℓ(z, y) of a margin z and a label y. Twins of _cpp/kernels/losses.h."""

import abc
import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy


@dataclasses.dataclass(frozen=True)
class Loss(abc.ABC):
    """What the solvers need of a loss. `a` stands for a value of its derivative."""

    name: ClassVar[str]
    binary: ClassVar[bool]  # Labels are two classes, stored as -1 and +1.
    smoothness: ClassVar[float]  # The largest second derivative.

    @abc.abstractmethod
    def value(self, z: Array, y: Array) -> Array: ...

    @abc.abstractmethod
    def derivative(self, z: Array, y: Array) -> Array: ...

    @abc.abstractmethod
    def conjugate(self, a: Array, y: Array) -> Array:
        """The supremum over z of a·z − ℓ(z, y)."""

    @abc.abstractmethod
    def curvature_at(self, a: Array) -> Array:
        """The second derivative where the first is `a`."""

    @abc.abstractmethod
    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        """Solves g = ℓ'(z − q·(g − a), y): the derivative at the margin that its step leads to."""

    @abc.abstractmethod
    def best_constant(self, mean_label: Array) -> Array:
        """The margin that is best for all rows at once."""

    @abc.abstractmethod
    def least_mean_value(self, y: Array, weights: Array, constant: Array) -> Array:
        """The mean loss at `best_constant`."""

    @abc.abstractmethod
    def balanced(self, table: Array, weights: Array) -> Array:
        """A nearby table that sums to zero, as a dual point must if there is an intercept."""


class Logistic(Loss):
    """log(1 + exp(−y·z))."""

    name, binary, smoothness = "logistic", True, 0.25

    def value(self, z: Array, y: Array) -> Array:
        return jax.nn.softplus(-y * z)

    def derivative(self, z: Array, y: Array) -> Array:
        return -y * jax.nn.sigmoid(-y * z)

    def conjugate(self, a: Array, y: Array) -> Array:
        p = jnp.clip(-y * a, 0, 1)
        return xlogy(p, p) + (1 - p) * jnp.log1p(-jnp.where(p < 1, p, 0))

    def curvature_at(self, a: Array) -> Array:
        return jnp.abs(a) * (1 - jnp.abs(a))

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        # Newton's method on the signed margin t. The equation bends one way on each side of zero,
        # so stopping at zero, rather than crossing it, makes the iteration monotone.
        def newton(t: Array) -> tuple[Array, Array]:
            miss = jax.nn.sigmoid(-t)
            curvature = miss * jax.nn.sigmoid(t)
            step = (y * z - t + q * (miss + y * a)) / (1 + q * curvature)
            return step, miss - curvature * jnp.where(jnp.abs(step) < 0.5, step, 0)

        def again(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            trip, t, step, _ = carry
            t = jnp.where(t * (t + step) < 0, 0, t + step)
            return trip + 1, t, *newton(t)

        start: tuple[Array, ...] = (jnp.int32(0), y * z, *newton(y * z))
        end = jax.lax.while_loop(lambda c: (jnp.abs(c[2]) >= 0.5) & (c[0] < 60), again, start)
        return -y * end[-1]

    def best_constant(self, mean_label: Array) -> Array:
        bound = 1 - jnp.finfo(mean_label.dtype).eps
        return 2 * jnp.arctanh(jnp.clip(mean_label, -bound, bound))

    def least_mean_value(self, y: Array, weights: Array, constant: Array) -> Array:
        return -self.conjugate(jax.nn.sigmoid(-jnp.abs(constant)), -jnp.ones_like(constant))

    def balanced(self, table: Array, weights: Array) -> Array:
        # Shrinking the heavier class keeps every entry within the conjugate's domain.
        up, down = jnp.sum(jnp.maximum(table, 0)), jnp.sum(jnp.maximum(-table, 0))
        own = jnp.where(table > 0, up, down)
        return table * (jnp.minimum(up, down) / jnp.where(own > 0, own, 1))


class Squared(Loss):
    """(z − y)² / 2."""

    name, binary, smoothness = "squared", False, 1.0

    def value(self, z: Array, y: Array) -> Array:
        return 0.5 * (z - y) ** 2

    def derivative(self, z: Array, y: Array) -> Array:
        return z - y

    def conjugate(self, a: Array, y: Array) -> Array:
        return a * (0.5 * a + y)

    def curvature_at(self, a: Array) -> Array:
        return jnp.ones_like(a)

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        return (z - y + q * a) / (1 + q)

    def best_constant(self, mean_label: Array) -> Array:
        return mean_label

    def least_mean_value(self, y: Array, weights: Array, constant: Array) -> Array:
        return jnp.mean(weights * self.value(constant, y))

    def balanced(self, table: Array, weights: Array) -> Array:
        return table - weights * jnp.mean(table)


LOSSES: dict[str, Loss] = {loss.name: loss for loss in (Logistic(), Squared())}
