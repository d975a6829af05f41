"""SAGA++, SAGA and SVRG as optax optimisers."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.typing import ArrayLike

from sagapp_jax._primitives import sampling
from sagapp_jax._rules import checks
from sagapp_jax.optax._arguments import check_rate
from sagapp_jax.optax._estimate import EstimateState, Estimator


def saga_plus_plus(
    learning_rate: optax.ScalarOrSchedule | None,
    num_samples: int,
    *,
    p: ArrayLike | None = None,
    schedule: str = "random",
    key: Array | None = None,
    chunk_size: int | None = None,
    max_table_bytes: int | None = None,
) -> optax.GradientTransformationExtraArgs:
    """SAGA++ (Liu and Hsieh, 2018): each update uses your batch, or else all n samples.

    With a table aᵢ of each sample's last gradient, and its mean ū::

        G = mean over B of (∇fᵢ(w) − aᵢ) + ū,    updates = −γ·G,    aᵢ ← ∇fᵢ(w) for i in B

    Call `update(grads, state, params, index=, value_fn=)`. `index` is a sample's number or a vector
    of them, drawn uniformly. `grads` is the gradient of their mean loss, or each one's gradient
    along a first axis. `value_fn(params, i)` is the loss of sample i. Within `optax.masked` or
    `multi_transform`, also pass `all_params=params`. The first update is a full pass.

    Args:
        learning_rate: γ, or a schedule. With None the updates are G, for a chain to go on with.
        num_samples: n.
        p: The share of updates that are full passes. The default reads 1.5·n samples between two.
        schedule: "random" makes each update a full pass with probability p. "fixed" takes one
            after every (1 − p) / p others, rounded.
        key: A JAX key for the random schedule.
        chunk_size: The samples that a full pass takes at once. By default at most 256, and fewer
            for a large model.
        max_table_bytes: `init` refuses a larger table. By default half of the memory.

    >>> import jax, jax.numpy as jnp, optax
    >>> def loss(w, i):
    ...     return (w - jnp.array([1.0, 2.0, 6.0])[i]) ** 2 / 2
    >>> optimiser, w = saga_plus_plus(0.5, num_samples=3), jnp.zeros(())
    >>> state = optimiser.init(w)
    >>> updates, state = optimiser.update(jax.grad(loss)(w, 1), state, w, index=1, value_fn=loss)
    >>> float(optax.apply_updates(w, updates))
    1.5
    """
    if schedule not in ("random", "fixed"):
        raise ValueError(f"schedule must be 'random' or 'fixed', not {schedule!r}")
    if p is not None:
        chance = checks.real_array("p", p, ())
        if not checks.is_traced(chance) and not 0 <= chance <= 1:
            raise ValueError(f"p must be from 0 to 1, not {p}")
    words: Any = np.zeros(2, np.uint32) if key is None else sampling.key_words(key)

    def is_due(state: EstimateState, epoch: Any) -> Array:
        share = jnp.asarray(1 / (1.5 * epoch + 1) if p is None else p, jnp.float32)
        if schedule == "random":
            return sampling.random_fraction(jnp.asarray(words), state.draws) <= share
        return state.steps_since_pass >= jnp.round((1 - share) / share)

    return _optimiser(learning_rate, Estimator(num_samples, is_due, chunk_size, max_table_bytes))


def saga(
    learning_rate: optax.ScalarOrSchedule | None,
    num_samples: int,
    *,
    chunk_size: int | None = None,
    max_table_bytes: int | None = None,
) -> optax.GradientTransformationExtraArgs:
    """SAGA (Defazio, Bach and Lacoste-Julien, 2014): `saga_plus_plus` with p = 0.

    `value_fn` and `params` may be left out if `grads` holds each sample's gradient. The table then
    starts at zero, and not with a full pass.

    >>> optimiser = saga(0.5, num_samples=1000)
    """
    return _optimiser(learning_rate, Estimator(num_samples, None, chunk_size, max_table_bytes))


def svrg(
    learning_rate: optax.ScalarOrSchedule | None,
    num_samples: int,
    *,
    inner_steps: ArrayLike | None = None,
    table: bool = True,
    chunk_size: int | None = None,
    max_table_bytes: int | None = None,
) -> optax.GradientTransformationExtraArgs:
    """SVRG (Johnson and Zhang, 2013): a full pass at w̃, and then m updates with::

        G = mean over B of (∇fᵢ(w) − ∇fᵢ(w̃)) + ∇f(w̃),    updates = −γ·G

    `update` and the other arguments are those of `saga_plus_plus`.

    Args:
        inner_steps: m, by default enough to read 2n samples.
        table: Whether to store each ∇fᵢ(w̃). If not, it is computed again when needed: the same
            iterates for a second gradient in each update, and memory that does not grow with n.

    >>> optimiser = svrg(0.1, num_samples=10**8, table=False)
    """
    steps = None if inner_steps is None else checks.count("inner_steps", inner_steps, minimum=1)

    def is_due(state: EstimateState, epoch: Any) -> Array:
        return state.steps_since_pass >= (2.0 * epoch if steps is None else 1.0 * steps)

    estimator = Estimator(
        num_samples, is_due, chunk_size, max_table_bytes, frozen=True, keep_table=bool(table)
    )
    return _optimiser(learning_rate, estimator)


def _optimiser(learning_rate: Any, estimator: Estimator) -> optax.GradientTransformationExtraArgs:
    estimate = optax.GradientTransformationExtraArgs(estimator.init, estimator.update)
    if learning_rate is None:
        return optax.chain(estimate, optax.identity())
    check_rate("learning_rate", learning_rate)
    return optax.chain(estimate, optax.scale_by_learning_rate(learning_rate))
