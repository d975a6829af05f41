"""What every loss ℓ(z, y) of a margin z and a label y provides."""

import abc
import dataclasses
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem import roots
from sagapp_jax._rules.losses import OPTIONS


@dataclasses.dataclass(frozen=True)
class Loss(abc.ABC):
    """What solvers need of a convex loss that is never negative. `a` stands for a derivative."""

    name: ClassVar[str]  # In the registry, _rules/losses.py.
    kernel: ClassVar[str | None]  # Its header in _cpp/kernels/model/losses, if it has one.
    smoothness: ClassVar[float]  # The largest second derivative, which may be infinite.
    coupled: ClassVar[bool] = False  # Whether K curvatures h stand for diag(h) − h·hᵀ / Σh.
    kinked: ClassVar[bool] = False  # Whether the first derivative jumps.
    of_residual: ClassVar[bool] = False  # Whether it depends on z − y alone.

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

    @property
    def parameters(self) -> tuple[float, ...]:
        """What its kernel reads as LossOptions::parameters."""
        return ()

    @property
    def options(self) -> dict[str, float]:
        """The keywords of `make_problem` that it was made with."""
        return {name: value for name, value in vars(self).items() if name in OPTIONS}

    @property
    def greatest_slope(self) -> float:
        """A bound on the size of any derivative."""
        return math.inf

    def checked(self, y: Any) -> Any:
        """Raises for a label outside its range or, if they are traced, makes it NaN."""
        return y

    def typical_curvature(self, y: Any, weights: Any, offset: Any) -> Any:
        """What stands in for an infinite `smoothness`, or None. It takes NumPy's arrays too."""
        return None

    def greatest_curvature(self, y: Array, typical: Any) -> Any:
        """That an explicit step must allow for. `typical` is the problem's smoothness."""
        return typical

    def rise(self, shift: Array, value: Any, curvature: Any) -> Array:
        """About the most that a small shift of the margins adds to a mean loss of this value.

        A loss that is never negative has no steeper slope than its value and curvature allow.
        """
        slope = jnp.minimum(jnp.sqrt(2 * curvature) * jnp.sqrt(value), self.greatest_slope)
        return shift * (slope + curvature * shift)

    def label_terms(self, y: Any) -> Any:
        """The shift of a margin, in units of eps, that stands for the rounding of a linked mean."""
        return 0

    def mean_label_terms(self, y: Any, weights: Any) -> Any:
        """Over the rows. It takes NumPy's arrays too."""
        terms = self.label_terms(y)
        return (weights * terms).mean() if jnp.ndim(terms) else terms

    def overflows(self, a: Array) -> Any:
        """Whether at any of these derivatives `value` falls short of the truth, to stay finite."""
        return False

    def has_tail(self, y: Array) -> Any:
        """Whether some row's loss tends to zero, but never gets there."""
        return False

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

    def separates(self, table: Array, y: Array, weights: Array) -> Array:
        """Whether these weighted derivatives show that scaling up the model lowers every loss."""
        return jnp.bool_(False)

    def model_curvature(self, z: Array, y: Array) -> Array:
        """For Newton's method, where a slope with no curvature would ask for an endless step."""
        distance = jnp.abs(z - y) + jnp.finfo(z.dtype).tiny
        return jnp.maximum(self.curvature(z, y), 0.01 * jnp.abs(self.derivative(z, y)) / distance)

    def best_constant(self, y: Array, weights: Array, offset: Array | None = None) -> Array:
        """The intercept that is best if the `offset` is all the rest of the margins."""

        def slope(b: Array) -> Array:
            return jnp.mean(weights * self.derivative(shifted(b, y, offset), y))

        return roots.root(slope, *roots.bracket(slope, y[0]))

    def least_mean_value(self, y: Array, weights: Array, constant: Array) -> Array | None:
        """The mean loss at `best_constant` with no offset, if it has a closed form."""
        return None

    def balanced(self, table: Array, weights: Array, sides: tuple[Array, ...]) -> Array:
        """A nearby table that sums to zero. `sides` are its mean positive and negative parts."""
        # Shrinking the heavier side keeps every entry within the conjugate's domain.
        up, down = sides
        own = jnp.where(table > 0, up, down)
        return table * (jnp.minimum(up, down) / jnp.where(own > 0, own, 1))


def shifted(intercept: Array, y: Array, offset: Array | None) -> Array:
    """Each row's margin, with no weights."""
    z = jnp.broadcast_to(intercept, (len(y), *intercept.shape))
    return z if offset is None else z + offset


def x_log_x(p: Array) -> Array:
    """Zero at zero. `jax.scipy` has it too, but is slow to import."""
    return p * jnp.log(jnp.where(p == 0, 1, p))


def log_lambert(x: Array) -> Array:
    """The t with t + exp(t) = x, to within 0.02, by S. Winitzki's formula for Lambert's W."""
    soft = jax.nn.softplus(bounded := jnp.maximum(x, -20))
    return jnp.log(soft * (1 - jnp.log1p(soft) / (2 + soft))) + (x - bounded)


def beyond(residual: Array, tube: float) -> Array:
    return residual - jnp.clip(residual, -tube, tube) if tube else residual
