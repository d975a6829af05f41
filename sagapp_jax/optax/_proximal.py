"""Proximal steps, as the last transformation of a chain.

Each turns updates u into prox(w + u) − w. Where the prox is zero that is −w, and w + (−w) is
exactly zero in floating point.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from sagapp_jax._problem.penalties.prox import prox
from sagapp_jax._rules import checks
from sagapp_jax.optax._arguments import check_rate, check_real, for_each_leaf, wide
from sagapp_jax.optax._wrappers import check_no_line_search, warn_after_accumulation

_OWN_STEP = "it sets the length of the step with no regard to the penalty or the bounds"


class ProxState(NamedTuple):
    count: Array  # type: ignore[assignment]  # Optax's name for it hides tuple.count.


def prox_l1(
    learning_rate: optax.ScalarOrSchedule, l1: optax.ScalarOrSchedule
) -> optax.GradientTransformationExtraArgs:
    """The proximal step of l1·‖w‖₁: `prox_elastic_net` with l2 = 0."""
    return prox_elastic_net(learning_rate, l1, 0.0)


def prox_l2(
    learning_rate: optax.ScalarOrSchedule, l2: optax.ScalarOrSchedule
) -> optax.GradientTransformationExtraArgs:
    """The proximal step of (l2 / 2)·‖w‖²: `prox_elastic_net` with l1 = 0."""
    return prox_elastic_net(learning_rate, 0.0, l2)


def prox_elastic_net(
    learning_rate: optax.ScalarOrSchedule, l1: optax.ScalarOrSchedule, l2: optax.ScalarOrSchedule
) -> optax.GradientTransformationExtraArgs:
    """The proximal step of l1·‖w‖₁ + (l2 / 2)·‖w‖², which leaves exact zeros::

        w ← soft(w + updates, γ·l1) / (1 + γ·l2)

    It goes last in a chain, and `update` needs `params`. Any argument may be a schedule.

    Args:
        learning_rate: γ, the factor by which the chain so far multiplies a steady gradient. After
            `optax.sgd(rate, momentum)` that is rate / (1 − momentum).
        l1: The strength of the ℓ1 penalty.
        l2: The strength of the ℓ2 penalty.

    >>> import jax.numpy as jnp, optax
    >>> optimiser = optax.chain(optax.sgd(0.5), prox_elastic_net(0.5, l1=1.0, l2=2.0))
    >>> w = jnp.array([0.3, 3.0])
    >>> updates, _ = optimiser.update(jnp.ones(2), optimiser.init(w), w)
    >>> optax.apply_updates(w, updates).tolist()
    [0.0, 1.0]
    """

    def shrink(points: list[Array], _: Any, threshold: Any, ridge: Any) -> list[Array]:
        return [
            prox(x, jnp.asarray(threshold, x.dtype), jnp.asarray(ridge, x.dtype)) for x in points
        ]

    return penalty_step(shrink, learning_rate, l1=l1, l2=l2)


def penalty_step(
    shrink: Callable[..., list[Array]], learning_rate: Any, **strengths: Any
) -> optax.GradientTransformationExtraArgs:
    """The step to `shrink(leaves of w + u, params, γ·strength, ...)`."""
    for name, value in {"learning_rate": learning_rate, **strengths}.items():
        check_rate(name, value)

    def init(params: Any) -> ProxState:
        check_real(params)
        return ProxState(jnp.zeros((), jnp.int32))

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, ProxState]:
        check_no_line_search(extra, _OWN_STEP)
        warn_after_accumulation("put the proximal step inside MultiSteps")
        rates = (learning_rate, *strengths.values())
        gamma, *now = (rate(state.count) if callable(rate) else rate for rate in rates)
        pairs = _pairs(updates, params)
        points = [w.astype(wide(u)) + u for w, u in pairs]
        targets = shrink(points, params, *(gamma * strength for strength in now))
        steps = [(to - w).astype(u.dtype) for to, (w, u) in zip(targets, pairs, strict=True)]
        count = optax.safe_increment(state.count)
        return jax.tree.unflatten(jax.tree.structure(params), steps), ProxState(count)

    return optax.GradientTransformationExtraArgs(init, update)


def prox_box(lower: Any = -np.inf, upper: Any = np.inf) -> optax.GradientTransformationExtraArgs:
    """Keeps the parameters within bounds: w ← clip(w + updates, lower, upper).

    It goes last in a chain, and `update` needs `params`. After `optax.apply_updates`, a clipped
    weight equals its bound exactly, unless it comes from so far that no floating-point update adds
    up to the bound. Then it stops just inside, and lands on the bound as it is pushed further.

    Args:
        lower: A number or an array for every leaf, or a tree of them like the parameters.
        upper: The same.

    >>> import jax.numpy as jnp, optax
    >>> box, w = prox_box(0.0, 1.0), jnp.array([0.3, 0.6])
    >>> updates, _ = box.update(jnp.array([-1.0, 1.0]), box.init(w), w)
    >>> optax.apply_updates(w, updates).tolist()
    [0.0, 1.0]
    """

    def bounds(params: Any) -> list[tuple[Any, Any]]:
        lows, highs = for_each_leaf("lower", lower, params), for_each_leaf("upper", upper, params)
        for low, high in zip(lows, highs, strict=True):
            if checks.is_traced(low, high):
                continue
            if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
                raise ValueError(f"no number lies between lower = {low} and upper = {high}")
        return list(zip(lows, highs, strict=True))

    def init(params: Any) -> optax.EmptyState:
        check_real(params)
        if jax.tree.leaves(params):
            bounds(params)
        return optax.EmptyState()

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        check_no_line_search(extra, _OWN_STEP)
        pairs = zip(_pairs(updates, params), bounds(params), strict=True)
        steps = [_step_into_box(*pair, *box) for pair, box in pairs]
        return jax.tree.unflatten(jax.tree.structure(params), steps), state

    return optax.GradientTransformationExtraArgs(init, update)


def _step_into_box(w: Array, u: Array, lower: Any, upper: Any) -> Array:
    lower, upper = jnp.asarray(lower, w.dtype), jnp.asarray(upper, w.dtype)
    # The barrier keeps XLA from cancelling w, since the rounding of the sum is the point.
    step = jax.lax.optimization_barrier(jnp.clip(w + u, lower, upper) - w)
    landing, rounded = (w + step).astype(w.dtype), jax.lax.stop_gradient(step)
    # The step is the nearest number to the exact one, so its neighbour errs the other way.
    inward = jnp.nextafter(rounded, jnp.where(landing > upper, -np.inf, np.inf).astype(step.dtype))
    return jnp.where((landing > upper) | (landing < lower), step + (inward - rounded), step)


def _pairs(updates: Any, params: Any) -> list[tuple[Array, Array]]:
    """Each leaf with its update, in a dtype that can hold minus the leaf."""
    if params is None:
        raise ValueError("a proximal step needs params: call update(updates, state, params)")
    structure: Any = jax.tree.structure(params)
    pairs = []
    for w, u in zip(jax.tree.leaves(params), structure.flatten_up_to(updates), strict=True):
        if jnp.shape(w) != jnp.shape(u):
            raise ValueError(
                f"an update has shape {jnp.shape(u)}, but its parameter {jnp.shape(w)}"
            )
        pairs.append((jnp.asarray(w), jnp.asarray(u, jnp.result_type(w, u))))
    return pairs
