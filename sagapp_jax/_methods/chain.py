"""Runs the draws of algorithm1.py in bulk, with lazy updates, on either back end."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._data.rows import Rows
from sagapp_jax._methods import algorithm1
from sagapp_jax._methods.schedule import LONGEST_RUN, Schedule
from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.records import MOST_ROWS_READ, Batches, Draws, Iterate
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.pytree import Pytree

_WIDEST = 4096
_WIDTH_IF_UNKNOWN = 64


def batches_for(
    sizes: np.ndarray, probs: np.ndarray, lazy: bool, problem: Problem
) -> Batches | None:
    """None if lazy single steps are all that is needed."""
    if not sizes.size or (lazy and sizes.max() == 1):
        return None
    bounds = np.clip(np.round(np.cumsum(probs) * 2**32) - 1, 0, 2**32 - 1).astype(np.uint32)
    # With parts of the mean size, padding at most doubles the expected cost of a step.
    width = min(math.ceil(sizes @ probs), sizes.max(), _WIDEST)
    changes = problem.zeros(sizes.max())
    return Batches(jnp.asarray(sizes, jnp.int32), jnp.asarray(bounds), changes, int(width), lazy)


class Chain(Pytree):
    """All that Algorithm 1 carries from one draw to the next, apart from the problem."""

    iterate: Iterate
    step_size: Array
    remember: Array  # See Draws.
    schedule: Schedule
    batches: Batches | None  # Of the draws between full passes. None for lazy single steps.
    wait: Array  # What is left of `Schedule.plan`'s answer. Zero asks for a new one.
    draws: Array  # A two-word counter.
    backend: Backend

    def weights(self, problem: Problem) -> Array:
        return self.backend.catch_up(problem, self.iterate, self.step_size)

    def segment(self, problem: Problem, key: Array, limit: Array) -> tuple["Chain", Array]:
        return self.draw(problem, key, limit)[:2]

    def draw(self, problem: Problem, key: Array, limit: Array) -> tuple["Chain", Array, Array]:
        """Takes up to `limit` draws: small batches, and then a full pass if one is due.

        Returns the number of draws, and of rows read.
        """
        wait = jnp.where(self.wait == 0, self.schedule.plan(key, self.draws), self.wait)
        full, taken = (wait > 0) & (wait <= limit), jnp.minimum(jnp.abs(wait), limit)
        small = Draws(self.step_size, self.remember, key, self.draws, taken - full)
        batches = self.batches
        literal = batches is not None and not batches.lazy and len(batches.changes) == 1
        literal &= self.backend.name == "jax" and isinstance(problem.rows, Rows)
        take = self._one_by_one if literal else self._in_bulk
        chain, read = take(problem, small, full)
        wait, draws = wait - jnp.sign(wait) * taken, sampling.advanced(self.draws, taken)
        read = jnp.minimum(read + jnp.int32(problem.shape[0]) * full, MOST_ROWS_READ)
        return chain.replace(wait=wait, draws=draws), taken, read

    def _one_by_one(self, problem: Problem, small: Draws, full: Array) -> tuple["Chain", Array]:
        def draw(t: Array, at: Iterate) -> Iterate:
            i = sampling.random_row(small.key, sampling.advanced(small.first, t), problem.shape[0])
            return algorithm1.draw(
                problem, at, small.step_size, t == small.count, i, small.remember
            )

        at = jax.lax.fori_loop(jnp.int32(0), small.count + full, draw, self.iterate)
        return self.replace(iterate=at), small.count

    def _in_bulk(self, problem: Problem, small: Draws, full: Array) -> tuple["Chain", Array]:
        gamma, backend, batches = self.step_size, self.backend, self.batches

        def full_step(at: Iterate) -> Iterate:
            seen = backend.full_pass(problem, at.w, at.intercept, at.table, jnp.ones_like(gamma))
            # With the whole batch drawn, G is the new ū.
            w = problem.penalty.prox(at.w - gamma * seen.u_bar, gamma)
            b = at.intercept - gamma * problem.fit_intercept * seen.table_mean
            return Iterate(w, b, seen.table, seen.u_bar, seen.table_mean, at.stamps, at.clock)

        def catch_up(at: Iterate) -> Iterate:
            w = backend.catch_up(problem, at, gamma)
            return at.replace(w=w, stamps=jnp.zeros_like(at.stamps), clock=jnp.int32(0))

        if batches is None:
            at, read = backend.single_steps(problem, self.iterate, small), small.count
        else:
            at, changes, read = backend.batch_steps(problem, self.iterate, small, batches)
            batches = batches.replace(changes=changes)
        with jax.named_scope("when_due"):
            # Catching up also resets the clock, which must happen before it can overflow.
            at = when(at.clock >= jnp.where(full, 1, LONGEST_RUN), catch_up, at)
            at = when(full, full_step, at)
        return self.replace(iterate=at, batches=batches), read

    def forced(self, problem: Problem, size: int | Array) -> "Chain":
        """The chain whose every batch has this size. `resumed` undoes it."""
        n = problem.shape[0]
        lazy = self.batches is None or self.batches.lazy
        if isinstance(size, int):
            sizes = np.array([size] if size < n else [], int)
            batches = batches_for(sizes, np.ones(sizes.size), lazy, problem)
        else:
            sizes_now = jnp.clip(size, 1, n).astype(jnp.int32)[None]
            width = min(n, _WIDTH_IF_UNKNOWN)
            batches = Batches(sizes_now, jnp.zeros(1, jnp.uint32), problem.zeros(n), width, lazy)
        return self.replace(schedule=Schedule.every(size >= n), batches=batches, wait=jnp.int32(0))

    def resumed(self, forced: "Chain") -> "Chain":
        """Goes on with this chain's own law from where the forced one has got to."""
        return self.replace(iterate=forced.iterate, draws=forced.draws)
