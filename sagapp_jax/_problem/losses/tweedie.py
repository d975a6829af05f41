"""Half the Tweedie deviance, with the mean exp(z).

With α = 2 − power, β = power − 1 and t = z − log y it is y^α·(expm1(α·t) / α + expm1(−β·t) / β),
which keeps its digits when counts are large. If y is zero, it is exp(α·z) / α.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._problem.losses.base import Loss
from sagapp_jax._rules import checks

_NEWTON_STEPS = 4  # Of an implicit step. A fixed number spares a device any wait for the host.


def _ceiling(dtype: Any) -> float:
    """Past this an exponential goes on as a line, so that no start or trial can overflow."""
    return 40 if dtype == jnp.float32 else 125


@dataclasses.dataclass(frozen=True)
class Tweedie(Loss):
    """For a power from 1 to 2."""

    name, smoothness = "tweedie", math.inf
    tweedie_power: float

    @property
    def kernel(self) -> str:  # type: ignore[override]
        return "poisson" if self.tweedie_power == 1 else "tweedie"

    @property
    def parameters(self) -> tuple[float, float]:
        """α and β."""
        return 2 - self.tweedie_power, self.tweedie_power - 1

    def checked(self, y: Any) -> Any:
        allowed = y > 0 if self.tweedie_power == 2 else y >= 0
        if checks.is_traced(y):
            return jnp.where(allowed, y, jnp.nan)
        if not allowed.all():
            at, least = (
                np.argmin(allowed),
                "above zero" if self.tweedie_power == 2 else "of 0 or more",
            )
            raise ValueError(f"y[{at}] is {y[at]:g}, but the {self.name} loss needs labels {least}")
        return y

    def typical_curvature(self, y: Any, weights: Any, offset: Any) -> Any:
        mean = (weights * y).mean() / weights.mean()
        return (mean + (mean == 0)) ** self.parameters[0]

    def greatest_curvature(self, y: Array, typical: Any) -> Any:
        """While no row's mean is above the greatest label, or far below the typical one."""
        (alpha, beta), top = self.parameters, jnp.maximum(jnp.max(y), 1)
        return alpha * top**alpha + beta * top / jnp.minimum(jnp.mean(y) + 1e-9, 1) ** beta

    def label_terms(self, y: Any) -> Any:
        return 1

    def overflows(self, a: Array) -> Any:
        return jnp.any(jnp.abs(a) >= 0.999 * math.exp(_ceiling(a.dtype)))

    def has_tail(self, y: Array) -> Any:
        return jnp.any(y == 0)

    def _expanded(self, z: Array, y: Array) -> tuple[Array, Array, Array]:
        """The value, the slope and the curvature."""
        (alpha, beta), zero = self.parameters, y == 0
        log_y = jnp.log(jnp.where(zero, 1, y))
        t, size = z - log_y, jnp.where(zero, 1, y) if alpha == 1 else jnp.exp(alpha * log_y)

        def term(rate: float, t: Array) -> tuple[Any, Any, Any]:
            """exp(rate·t), that less one, and that over the rate."""
            if rate == 0:
                return 1, 0, t
            x = jnp.minimum(rate * t, _ceiling(z.dtype) - alpha * log_y)
            whole, less = jnp.exp(x), jnp.expm1(x)
            return whole, less, (less + whole * (rate * t - x)) / rate

        (up, up_less, rising), (down, down_less, falling) = term(alpha, t), term(beta, -t)
        alone = jnp.where(t > 0, rising + 1 / (alpha or 1), up / (alpha or 1))
        return (
            size * jnp.where(zero, alone, rising + falling),
            size * jnp.where(zero, up, up_less - down_less),
            size * (alpha * up + jnp.where(zero, 0, beta * down)),
        )

    def value(self, z: Array, y: Array) -> Array:
        return self._expanded(z, y)[0]

    def derivative(self, z: Array, y: Array) -> Array:
        return self._expanded(z, y)[1]

    def curvature(self, z: Array, y: Array) -> Array:
        return self._expanded(z, y)[2]

    def model_curvature(self, z: Array, y: Array) -> Array:
        return jnp.maximum(self.curvature(z, y), 0.01 * jnp.abs(self.derivative(z, y)))

    def curvature_at(self, a: Array, y: Array) -> Array:
        """Between the powers 1 and 2 it is only an estimate."""
        alpha, beta = self.parameters
        if not (alpha and beta):
            return jnp.maximum(y + a if alpha else 1 - a, 0)
        return y**alpha + jnp.where(a > 0, alpha, -beta) * a

    def conjugate(self, a: Array, y: Array) -> Array:
        z = self._margin_at(a, y)
        return a * z - self.value(z, y)

    def _margin_at(self, a: Array, y: Array) -> Array:
        (alpha, beta), limits = self.parameters, jnp.finfo(a.dtype)
        s = a / jnp.where(y > 0, y, 1) ** alpha
        if alpha and beta:
            # With |t| = softplus(v) the equation is concave and nearly straight.
            c, level = jnp.where(s > 0, beta, alpha), jnp.log(jnp.abs(s) + limits.tiny)

            def newton(_: Array, v: Array) -> Array:
                return v - (v - c * jax.nn.softplus(v) - level) / (1 - c * jax.nn.sigmoid(v))

            trips = 6 + int(-math.log(min(alpha, beta)))
            v = jax.lax.fori_loop(0, trips, newton, jnp.maximum(level, level / (1 - c)))
            t = jnp.sign(s) * jax.nn.softplus(v)
        else:
            t = (alpha - beta) * jnp.log1p(jnp.maximum((alpha - beta) * s, limits.epsneg - 1))
        alone = jnp.log(jnp.maximum(a, limits.tiny)) / (alpha or 1)
        return jnp.where(y > 0, jnp.log(y) + t, alone)

    def implicit(self, z: Array, y: Array, a: Array, q: Array) -> Array:
        # Newton's method on the margin, kept from climbing either exponential further than the
        # step's linear part could balance.
        (alpha, beta), aim, q = self.parameters, z + q * a, q + jnp.finfo(z.dtype).tiny
        log_y = jnp.log(jnp.where(y > 0, y, 1))
        lead = (aim - log_y) / (q * jnp.exp(alpha * log_y))
        high = log_y + jnp.log1p(jnp.maximum(lead, 0)) / alpha if alpha else jnp.inf
        low = log_y - jnp.log1p(jnp.maximum(-lead, 0)) / beta if beta else -jnp.inf
        low = jnp.where(y > 0, low, -jnp.inf)

        def newton(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            _, slope, curvature = self._expanded(at := carry[0], y)
            step = (aim - at - q * slope) / (1 + q * curvature)
            return jnp.clip(at + step, low, high), slope + curvature * step

        start = jnp.clip(z, low, high), jnp.zeros_like(z)
        return self.clipped(jax.lax.fori_loop(0, _NEWTON_STEPS, newton, start, unroll=True)[1], y)

    def slopes(self, y: Array) -> tuple[Any, Any]:
        alpha, beta = self.parameters
        return jnp.where(y > 0, -jnp.inf, 0 * y) if beta else -y, math.inf if alpha else 1.0

    def best_constant(self, y: Array, weights: Array, offset: Array | None = None) -> Array:
        (alpha, beta), shares = self.parameters, jnp.broadcast_to(weights, y.shape)

        def log_mean(rate: float, terms: Array) -> Array:
            if offset is None or not rate:
                return jnp.log(jnp.mean(terms))
            return jax.nn.logsumexp(rate * offset, b=terms) - math.log(len(y))

        best = log_mean(-beta, shares * y) - (0 if offset is None else log_mean(alpha, shares))
        return jnp.maximum(best, jnp.log(jnp.finfo(y.dtype).tiny))
