"""The multinomial loss of K margins, and its quadratic model.

The label y is the number of a class. A derivative is a = p − onehot(y), for probabilities p, and
the Hessian there is diag(p) − p·pᵀ.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._problem.losses.base import Loss, log_lambert, x_log_x

_NEWTON_STEPS = 4  # Of an implicit step. A fixed number spares a device any wait for the host.


def _total(x: Array) -> Array:
    return jnp.sum(x, axis=-1, keepdims=True)


def _ratio(top: Array, bottom: Array) -> Array:
    return top / jnp.where(bottom > 0, bottom, 1)


def _response(p: Array, push: Array, q: Array) -> Array:
    """The e for which p·e = H·(I + q·H)⁻¹·push, where H is the Hessian at p."""
    give = 1 / (1 + q * p)
    return give * (push - _ratio(_total(give * p * push), _total(give * p)))


def _steepness(p: Array) -> Array:
    """A bound on the Hessian's largest eigenvalue, at most twice too high."""
    return 2 * jnp.max(p * (1 - p), axis=-1)


@dataclasses.dataclass(frozen=True)
class _OfClasses(Loss):
    coupled = True
    classes: int = 0

    @property
    def margin_shape(self) -> tuple[int, ...]:
        return (self.classes,)

    def slopes(self, y: Array) -> tuple[Any, Any]:
        raise NotImplementedError("the derivatives of K margins do not fill a box")

    def damped_curvature(self, z: Array, y: Array, least: Array) -> Array:
        return jnp.maximum(self.curvature(z, y), least / (self.smoothness * self.classes))

    def curvature_times(self, curvatures: Array, shifts: Array) -> Array:
        return curvatures * (shifts - _ratio(_total(curvatures * shifts), _total(curvatures)))

    def centred(self, intercept: Array) -> Array:
        return intercept - jnp.mean(intercept, axis=-1, keepdims=True)


class Multinomial(_OfClasses):
    """log Σₖ exp(zₖ) − z_y."""

    name, kernel, smoothness, greatest_slope = "multinomial", "softmax", 0.5, 1.0

    def _own(self, y: Array) -> Array:
        return y[..., None] == jax.lax.broadcasted_iota(y.dtype, (*y.shape, self.classes), y.ndim)

    def _completed(self, p: Array, y: Array) -> Array:
        """p − onehot(y), from the other classes alone: 1 − p loses the digits of a sure row."""
        others = jnp.where(self._own(y), 0, p)
        return jnp.where(self._own(y), -_total(others), others)

    def value(self, z: Array, y: Array) -> Array:
        z = z - jnp.max(z, axis=-1, keepdims=True)
        own = jnp.sum(jnp.where(self._own(y), z, 0), axis=-1)
        others = jnp.sum(jnp.where(self._own(y), 0, jnp.exp(z)), axis=-1)
        return jnp.log1p(others + jnp.expm1(own)) - own

    def derivative(self, z: Array, y: Array) -> Array:
        return self._completed(jax.nn.softmax(z), y)

    def conjugate(self, a: Array, y: Array) -> Array:
        p = jnp.where(self._own(y), 0, jnp.maximum(a, 0))
        miss = jnp.minimum(jnp.sum(p, axis=-1), 1)
        own = (1 - miss) * jnp.log1p(-jnp.where(miss < 1, miss, 0))
        return jnp.sum(x_log_x(p), axis=-1) + own

    def curvature_at(self, a: Array, y: Array) -> Array:
        """The probabilities, which stand for the Hessian."""
        return jnp.maximum(a + self._own(y).astype(a.dtype), 0)

    def curvature(self, z: Array, y: Array) -> Array:
        return jax.nn.softmax(z)

    def steepness(self, a: Array, y: Array) -> Array:
        return _steepness(jnp.abs(a))

    def rise(self, shift: Array, value: Any, curvature: Any) -> Array:
        return 2 * shift * jnp.minimum(value, 1)  # Its slopes add up to less than twice either.

    def has_tail(self, y: Array) -> Any:
        return True

    def room(self, a: Array, y: Array) -> Array:
        return self.curvature_at(a, y)

    def clipped(self, a: Array, y: Array) -> Array:
        a = self._completed(jnp.maximum(a, 0), y)
        return a / jnp.maximum(-jnp.min(a, axis=-1, keepdims=True), 1)

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        # Newton's method on the margins' shift. For a class with a long step, it only predicts
        # log(q·p) + q·p, which is nearly linear, and p is solved for.
        q, old = q[..., None] + jnp.finfo(z.dtype).tiny, a + self._own(y).astype(a.dtype)

        def newton(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            logs = jax.nn.log_softmax(z + (shift := carry[0]))
            p, level = jnp.exp(logs), logs + jnp.log(q)
            step = _response(p, q * (old - p) - shift, q)
            solved = log_lambert(level + q * p + (1 + q * p) * step) - level
            return shift + jnp.where(jnp.abs(step) < 0.5, step, solved), p * (1 + step)

        start = jnp.zeros_like(z), jnp.zeros_like(z)
        return self.clipped(jax.lax.fori_loop(0, _NEWTON_STEPS, newton, start)[1], y)

    def _shares(self, y: Array, weights: Array) -> Array:
        return jnp.mean(jnp.where(self._own(y), weights[:, None], 0), axis=0)

    def best_constant(self, y: Array, weights: Array, offset: Array | None = None) -> Array:
        """A class with no weight would go to −∞. It stops where rounding hides what is left."""
        eps = jnp.finfo(y.dtype).eps
        wanted = jnp.log(jnp.maximum(self._shares(y, weights), eps / 16))
        if offset is None:
            return self.centred(wanted)

        def rescale(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            """Iterative scaling, which never raises the loss."""
            trip, b, _ = carry
            logs = jax.nn.log_softmax(offset + b[None])
            step = wanted - jax.nn.logsumexp(logs, axis=0, b=weights[:, None] / len(y))
            return trip + 1, b + step, jnp.max(jnp.abs(step))

        start: tuple[Array, ...] = jnp.int32(0), wanted, jnp.ones((), y.dtype)
        end = jax.lax.while_loop(lambda c: (c[0] < 200) & (c[2] > eps**0.6), rescale, start)
        return self.centred(end[1])

    def least_mean_value(self, y: Array, weights: Array, constant: Array) -> Array:
        margins = jnp.broadcast_to(constant, (self.classes, self.classes))
        losses = self.value(margins, jnp.arange(self.classes, dtype=y.dtype))
        return jnp.sum(self._shares(y, weights) * losses)

    def balanced(self, table: Array, weights: Array, sides: tuple[Array, ...]) -> Array:
        # A class with too much probability gives up a share of what it has in other classes' rows.
        # Each row hands that on to the classes with too little, and so stays in the simplex.
        sums, held = jnp.sum(table, axis=0), jnp.maximum(table, 0)
        taken = held * jnp.minimum(_ratio(jnp.maximum(sums, 0), jnp.sum(held, axis=0)), 1)
        lack = jnp.maximum(-sums, 0)
        return table - taken * jnp.any(lack > 0) + _total(taken) * _ratio(lack, jnp.sum(lack))

    def separates(self, table: Array, y: Array, weights: Array) -> Array:
        # A row's own class has the least entry, and its strongest rival the greatest.
        lead = weights + jnp.min(table, axis=-1) - jnp.max(table, axis=-1)
        return jnp.all(lead >= 1e-3 * weights)


class MultinomialModel(_OfClasses):
    """zᵀ·(diag(p) − p·pᵀ)·z / 2, where a row's label is its K probabilities p."""

    name, kernel, smoothness = "multinomial model", "softmax_model", 0.5

    def value(self, z: Array, y: Array) -> Array:
        return jnp.sum(y * (z - _total(y * z)) ** 2, axis=-1) / 2

    def derivative(self, z: Array, y: Array) -> Array:
        return y * (z - _total(y * z))

    def conjugate(self, a: Array, y: Array) -> Array:
        return jnp.sum(_ratio(a**2, y), axis=-1) / 2

    def curvature_at(self, a: Array, y: Array) -> Array:
        return y

    def steepness(self, a: Array, y: Array) -> Array:
        return _steepness(y)

    def clipped(self, a: Array, y: Array) -> Array:
        return a

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        return y * _response(y, z + q[..., None] * a, q[..., None])
