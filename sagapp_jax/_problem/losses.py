"""Losses ℓ(z, y) of a margin z and a label y. Twins of _cpp/kernels/losses.h."""

import abc
import dataclasses
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from sagapp_jax._problem import roots


@dataclasses.dataclass(frozen=True)
class Loss(abc.ABC):
    """What solvers need of a convex loss that is never negative. `a` stands for a derivative."""

    name: ClassVar[str]
    kernel: ClassVar[str | None]  # Its name in C++, if it has one.
    binary: ClassVar[bool] = False  # Labels are two classes, stored as -1 and +1.
    smoothness: ClassVar[float]  # The largest second derivative.

    @abc.abstractmethod
    def value(self, z: Array, y: Array) -> Array: ...

    @abc.abstractmethod
    def derivative(self, z: Array, y: Array) -> Array: ...

    @abc.abstractmethod
    def conjugate(self, a: Array, y: Array) -> Array:
        """The supremum over z of a·z − ℓ(z, y), for `a` within `slopes`."""

    @abc.abstractmethod
    def curvature_at(self, a: Array, y: Array) -> Array:
        """The second derivative where the first is `a`."""

    @abc.abstractmethod
    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        """Solves g = ℓ'(z − q·(g − a), y): the derivative at the margin that its step leads to."""

    @abc.abstractmethod
    def slopes(self, y: Array) -> tuple[Any, Any]:
        """The least and the greatest derivative."""

    @property
    def margin_shape(self) -> tuple[int, ...]:
        """Of one row's z and `a`."""
        return ()

    def curvature(self, z: Array, y: Array) -> Array:
        return self.curvature_at(self.derivative(z, y), y)

    def damped_curvature(self, z: Array, y: Array, least: Array) -> Array:
        """For a Newton step, in which a row with no curvature could ask for an endless one."""
        return jnp.maximum(self.curvature(z, y), least)

    def curvature_times(self, curvatures: Array, shifts: Array) -> Array:
        """How far the derivative follows a small shift of the margin."""
        return curvatures * shifts

    def steepness(self, a: Array, y: Array) -> Array:
        """The curvature as one number for each row."""
        return self.curvature_at(a, y)

    def room(self, a: Array, y: Array) -> Array:
        """How freely `a` can move within `slopes`."""
        low, high = self.slopes(y)
        room = jnp.minimum(a - low, high - a)
        return jnp.where(jnp.isinf(room), self.curvature_at(a, y), jnp.maximum(room, 0))

    def clipped(self, a: Array, y: Array) -> Array:
        return jnp.clip(a, *self.slopes(y))

    def centred(self, intercept: Array) -> Array:
        """The usual one of the intercepts that give the same losses."""
        return intercept

    def separates(self, table: Array, weights: Array) -> Array:
        """Whether these weighted derivatives show that scaling up the model lowers every loss."""
        return jnp.bool_(False)

    def model_curvature(self, z: Array, y: Array) -> Array:
        """For Newton's method, where a slope with no curvature would ask for an endless step."""
        distance = jnp.abs(z - y) + jnp.finfo(z.dtype).tiny
        return jnp.maximum(self.curvature(z, y), 0.01 * jnp.abs(self.derivative(z, y)) / distance)

    def best_constant(self, y: Array, weights: Array) -> Array:
        """The margin that is best for all rows at once."""

        def slope(z: Array) -> Array:
            return jnp.mean(weights * self.derivative(jnp.full_like(y, z), y))

        return roots.root(slope, *roots.bracket(slope, y[0]))

    def least_mean_value(self, y: Array, weights: Array, constant: Array) -> Array:
        """The mean loss at `best_constant`."""
        return jnp.mean(weights * self.value(jnp.full_like(y, constant), y))

    def balanced(self, table: Array, weights: Array) -> Array:
        """A nearby table that sums to zero, as a dual point must if there is an intercept."""
        # Shrinking the heavier side keeps every entry within the conjugate's domain.
        up, down = jnp.sum(jnp.maximum(table, 0)), jnp.sum(jnp.maximum(-table, 0))
        own = jnp.where(table > 0, up, down)
        return table * (jnp.minimum(up, down) / jnp.where(own > 0, own, 1))


class Logistic(Loss):
    """log(1 + exp(−y·z))."""

    name, kernel, binary, smoothness = "logistic", "logistic", True, 0.25

    def value(self, z: Array, y: Array) -> Array:
        return jax.nn.softplus(-y * z)

    def derivative(self, z: Array, y: Array) -> Array:
        return -y * jax.nn.sigmoid(-y * z)

    def conjugate(self, a: Array, y: Array) -> Array:
        p = jnp.clip(-y * a, 0, 1)
        return xlogy(p, p) + (1 - p) * jnp.log1p(-jnp.where(p < 1, p, 0))

    def curvature_at(self, a: Array, y: Array) -> Array:
        return jnp.abs(a) * (1 - jnp.abs(a))

    def model_curvature(self, z: Array, y: Array) -> Array:
        return self.curvature_at(jnp.clip(self.derivative(z, y), -0.999, 0.999), y)

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        # Newton's method on the signed margin t. The equation bends one way on each side of zero,
        # so stopping at zero, rather than crossing it, makes the iteration monotone.
        def newton(t: Array) -> tuple[Array, Array]:
            miss = jax.nn.sigmoid(-t)
            curvature = miss * jax.nn.sigmoid(t)
            step = (y * z - t + q * (miss + y * a)) / (1 + q * curvature)
            return step, miss - curvature * jnp.where(jnp.abs(step) < 0.5, step, 0)

        def unfinished(carry: tuple[Array, ...]) -> Array:
            return jnp.any(jnp.abs(carry[2]) >= 0.5) & (carry[0] < 60)

        def again(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            trip, t, step, _ = carry
            t = jnp.where(t * (t + step) < 0, 0, t + step)
            return trip + 1, t, *newton(t)

        start: tuple[Array, ...] = (jnp.int32(0), y * z, *newton(y * z))
        return -y * jax.lax.while_loop(unfinished, again, start)[-1]

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return jnp.minimum(-y, 0), jnp.maximum(-y, 0)

    def separates(self, table: Array, weights: Array) -> Array:
        # The loss is steeper than 1/2 just on the wrong side.
        return ~jnp.any((jnp.abs(table) >= weights / 2) & (weights > 0))

    def best_constant(self, y: Array, weights: Array) -> Array:
        up, down = (jnp.mean(jnp.where(side * y > 0, weights, 0)) for side in (1, -1))
        farthest = -jnp.log(jnp.finfo(y.dtype).tiny) / 2
        return jnp.clip(jnp.log(up / down), -farthest, farthest)

    def least_mean_value(self, y: Array, weights: Array, constant: Array) -> Array:
        return -self.conjugate(jax.nn.sigmoid(-jnp.abs(constant)), -jnp.ones_like(constant))


@dataclasses.dataclass(frozen=True)
class Quadratic(Loss):
    """smoothness · (z − y)² / 2 while the derivative is within `slopes`, and linear beyond."""

    kernel = "quadratic"
    bound: float = math.inf  # On the derivative, over the smoothness.

    def value(self, z: Array, y: Array) -> Array:
        a = self.derivative(z, y)
        return a * (z - y - 0.5 / self.smoothness * a)

    def derivative(self, z: Array, y: Array) -> Array:
        return jnp.clip(self.smoothness * (z - y), *self.slopes(y))

    def conjugate(self, a: Array, y: Array) -> Array:
        return a * (0.5 / self.smoothness * a + y)

    def curvature_at(self, a: Array, y: Array) -> Array:
        low, high = self.slopes(y)
        return self.smoothness * ((a > low) & (a < high)).astype(a.dtype)

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        return jnp.clip((z - y + q * a) / (1 / self.smoothness + q), *self.slopes(y))

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return -self.bound, self.bound

    def best_constant(self, y: Array, weights: Array) -> Array:
        bounded = self.bound < math.inf
        constant = super().best_constant(y, weights) if bounded else jnp.mean(weights * y)
        # Labels that are all the same then have it exactly.
        low, high = (jnp.min(jnp.where(weights > 0, side * y, jnp.inf)) for side in (1, -1))
        return jnp.clip(constant, low, -high)

    def damped_curvature(self, z: Array, y: Array, least: Array) -> Array:
        # A row that only rounding keeps out of the quadratic part counts as within it.
        blur = 8 * jnp.finfo(z.dtype).eps * jnp.abs(z)
        return super().damped_curvature(
            z - jnp.clip(z - y, -blur, blur) * (not self.binary), y, least
        )


class Squared(Quadratic):
    """(z − y)² / 2."""

    name, smoothness = "squared", 1.0

    def balanced(self, table: Array, weights: Array) -> Array:
        return table - weights * jnp.mean(table)


class Huber(Quadratic):
    """(z − y)² / 2 while |z − y| ≤ bound, and bound·(|z − y| − bound / 2) beyond."""

    name, smoothness = "huber", 1.0


class SquaredHinge(Quadratic):
    """max(0, 1 − y·z)²."""

    name, binary, smoothness = "squared_hinge", True, 2.0

    def slopes(self, y: Array) -> tuple[Any, Any]:
        return jnp.minimum(-y * math.inf, 0), jnp.maximum(-y * math.inf, 0)


LOSSES: dict[str, Loss] = {
    loss.name: loss for loss in (Logistic(), Squared(), SquaredHinge(), Huber(1.0))
}
