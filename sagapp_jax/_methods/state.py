"""`init`, `step`, `run` and `params`: a method in the user's own loop."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax import _checks
from sagapp_jax._methods import chain as chains
from sagapp_jax._methods.named import Method, check_method, saga_plus_plus
from sagapp_jax._methods.schedule import LONGEST_RUN
from sagapp_jax._primitives import backend as backends
from sagapp_jax._primitives.sampling import key_words
from sagapp_jax._problem.problem import Problem, check_problem
from sagapp_jax._pytree import Pytree


class State(Pytree):
    """What `init`, `step` and `run` return: an immutable pytree that carries its problem."""

    problem: Problem
    _chain: chains.Chain

    @property
    def w(self) -> Array:
        """The weights, less their pending lazy updates. `params` applies those."""
        return self._chain.iterate.w

    @property
    def intercept(self) -> Array:
        """The intercept, which is always up to date."""
        return self._chain.iterate.intercept

    @property
    def table(self) -> Array:
        """Each row's last seen derivative of the loss, times its weight over the mean weight."""
        return self._chain.iterate.table

    @property
    def u_bar(self) -> Array:
        """The mean of the stored gradients, Xᵀ·table / n."""
        return self._chain.iterate.u_bar


def starting_point(problem: Problem, w0: Any) -> tuple[Any, Any]:
    """Returns the weights and the intercept that `w0` gives, with None for what it leaves open."""
    w, intercept = getattr(w0, "w", w0), getattr(w0, "intercept", None)
    if isinstance(w0, State):
        w = params(w0)
    if w is not None:
        w = _checks.finite_array("w0", w, problem.shape[1:], problem.dtype)
    if intercept is None or not problem.fit_intercept:
        return w, None
    return w, _checks.finite_array("w0.intercept", intercept, (), problem.dtype)


def init(
    problem: Problem, method: Method | None = None, *, w0: Any = None, backend: str = "auto"
) -> State:
    """Returns a method's first state, with the gradients at `w0` in its table.

    Args:
        problem: From `make_problem`.
        method: By default `saga_plus_plus()`.
        w0: The d starting weights, or a `Solution` or `State`, whose intercept is then taken too.
            By default zero.
        backend: "native" (C++, for the CPU), "jax", or "auto" to choose by platform.
    """
    check_problem(problem)
    method = saga_plus_plus() if method is None else method
    check_method(method)
    chosen = backends.choose(backend, threads=1, lowered_later=True)
    return State(problem, _start(problem, method, *starting_point(problem, w0), chosen))


def step(state: State, key: Array) -> State:
    """Takes one draw: a full pass or a single row, as the method's schedule decides.

    A single step costs the row's entries, provided that the state is not copied: use it in `scan`,
    or donate it.
    """
    return State(state.problem, _step(state.problem, state._chain, key_words(key)))


def run(state: State, key: Array, num_steps: int | Array) -> State:
    """Takes `num_steps` draws, fused. The result is that of as many calls of `step(state, key)`.

    Samples depend on the key and on the number of the draw, so a key can be used again.
    `num_steps` may be traced, and a new value compiles nothing.
    """
    steps = _checks.count("num_steps", num_steps)
    if _checks.is_traced(steps):
        steps = jnp.maximum(steps, 0)
        steps = steps if steps.dtype.itemsize >= 4 else steps.astype(jnp.int32)
        parts: list[Any] = [part.astype(jnp.int32) for part in divmod(steps, LONGEST_RUN)]
    else:
        parts = [np.int32(part) for part in divmod(steps, LONGEST_RUN)]
    return State(state.problem, _advance(state.problem, state._chain, key_words(key), *parts))


def params(state: State) -> Array:
    """Returns the d weights, with the pending lazy updates applied."""
    return _weights(state.problem, state._chain)


# These leave the problem out of their results, since a compiled function would copy it there.


@jax.jit
def _start(
    problem: Problem, method: Method, w: Any, intercept: Any, backend: backends.Backend
) -> chains.Chain:
    w = jnp.zeros(problem.shape[1], problem.dtype) if w is None else w
    intercept = jnp.zeros((), problem.dtype) if intercept is None else intercept
    return chains.start(problem, method, w, intercept, backend)


@jax.jit
def _step(problem: Problem, chain: chains.Chain, key: Array) -> chains.Chain:
    return chains.segment(problem, chain, key, jnp.int32(1))[0]


_advance = jax.jit(chains.advance)
_weights = jax.jit(chains.current_weights)
