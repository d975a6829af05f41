"""Algorithm 1 as a chain of draws, above the primitives."""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods.named import Method
from sagapp_jax._methods.schedule import LONGEST_RUN, Schedule
from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.records import Iterate
from sagapp_jax._problem.problem import Problem
from sagapp_jax._problem.prox import prox
from sagapp_jax._pytree import Pytree


class Chain(Pytree):
    """All that a method carries from one draw to the next, apart from the problem."""

    iterate: Iterate
    step_size: Array
    schedule: Schedule
    wait: Array  # What is left of `Schedule.plan`'s answer. Zero asks for a new one.
    draws: Array  # A two-word counter.
    backend: Backend


def start(problem: Problem, method: Method, w: Array, intercept: Array, backend: Backend) -> Chain:
    """Fills the table with the gradients at the starting point."""
    n, d = problem.shape
    if method.step_size is None:
        norms = backend.squared_row_norms(problem) + problem.fit_intercept
        L = problem.loss.smoothness * jnp.max(problem.weights * norms)
        step_size = 1 / (3 * jnp.where(L > 0, L, 1))
    else:
        step_size = jnp.asarray(method.step_size, problem.dtype)
    empty = jnp.zeros(n, problem.dtype)
    seen = backend.full_pass(problem, w, intercept, empty, jnp.ones((), problem.dtype))
    stamps, zero = jnp.zeros(d, jnp.int32), jnp.int32(0)
    iterate = Iterate(w, intercept, seen.table, seen.u_bar, seen.table_mean, stamps, zero)
    schedule = jax.tree.map(jnp.asarray, method.schedule(n))
    return Chain(iterate, step_size, schedule, zero, jnp.zeros(2, jnp.uint32), backend)


def current_weights(problem: Problem, chain: Chain) -> Array:
    """w with the pending lazy updates applied."""
    return chain.backend.catch_up(problem, chain.iterate, chain.step_size)


def segment(problem: Problem, chain: Chain, key: Array, limit: Array) -> tuple[Chain, Array, Array]:
    """Takes up to `limit` draws: single steps, and then a full pass if one is due.

    Returns the number of single steps, and whether there was a full pass.
    """
    gamma, backend = chain.step_size, chain.backend
    wait = jnp.where(chain.wait == 0, chain.schedule.plan(key, chain.draws), chain.wait)
    full = (wait > 0) & (wait <= limit)
    singles = jnp.minimum(jnp.abs(wait), limit) - full

    def full_step(at: Iterate) -> Iterate:
        seen = backend.full_pass(problem, at.w, at.intercept, at.table, jnp.ones_like(gamma))
        # With the whole batch drawn, G is the new ū.
        w = prox(at.w - gamma * seen.u_bar, gamma * problem.penalty.l1, gamma * problem.penalty.l2)
        b = at.intercept - gamma * problem.fit_intercept * seen.table_mean
        return Iterate(w, b, seen.table, seen.u_bar, seen.table_mean, at.stamps, at.clock)

    def catch_up(at: Iterate) -> Iterate:
        w = backend.catch_up(problem, at, gamma)
        return at.replace(w=w, stamps=jnp.zeros_like(at.stamps), clock=jnp.int32(0))

    at = backend.single_steps(problem, chain.iterate, gamma, key, chain.draws, singles)
    with jax.named_scope("when_due"):
        # Catching up also resets the clock, which must happen before it can overflow.
        at = when(at.clock >= jnp.where(full, 1, LONGEST_RUN), catch_up, at)
        at = when(full, full_step, at)
    taken = singles + full
    wait, draws = wait - jnp.sign(wait) * taken, sampling.advanced(chain.draws, taken)
    return chain.replace(iterate=at, wait=wait, draws=draws), singles, full


def advance(problem: Problem, chain: Chain, key: Array, runs: Array, rest: Array) -> Chain:
    """Takes `runs`·LONGEST_RUN + `rest` draws."""

    def more(carry: tuple[Chain, Array, Array]) -> tuple[Chain, Array, Array]:
        chain, runs, rest = carry
        runs, rest = runs - (rest == 0), jnp.where(rest == 0, LONGEST_RUN, rest)
        chain, singles, full = segment(problem, chain, key, rest)
        return chain, runs, rest - singles - full

    return jax.lax.while_loop(lambda c: (c[1] > 0) | (c[2] > 0), more, (chain, runs, rest))[0]
