"""How `solve` drives a method: in rounds, with a full pass and a check between two of them."""

from typing import Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods import chain as chains
from sagapp_jax._methods.named import Method
from sagapp_jax._methods.schedule import LONGEST_RUN
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree


class Point(Pytree):
    """Where a round ends."""

    w: Array
    intercept: Array
    table: Array
    refresh: Array  # How far the next full pass moves each entry of the table to its gradient.


class Outlook(Pytree):
    """What the check tells the next round."""

    seen: Pass
    profile: Profile
    objective: Array
    gap: Array
    goal: Array  # The gap at which the solver stops.
    setback: Array  # Whether the last round ended above the best objective.
    epochs: Array
    epochs_left: Array  # Zero if the solver has stopped.


class Runner(Protocol):
    """A method's state within `solve`."""

    def round(
        self, problem: Problem, point: Point, outlook: Outlook, key: Array
    ) -> tuple[Self, Point, Array]:
        """Goes on from the point. Returns the next one, and the epochs taken."""


class TextbookRunner(Pytree):
    """Runs a named method exactly as `run` would. Checks do not change its course."""

    chain: chains.Chain

    @staticmethod
    def start(
        problem: Problem, method: Method, point: Point, backend: Backend
    ) -> tuple["TextbookRunner", Point]:
        chain = chains.start(problem, method, point.w, point.intercept, backend)
        keep_table = jnp.zeros_like(point.intercept)
        return TextbookRunner(chain), point.replace(table=chain.iterate.table, refresh=keep_table)

    def round(
        self, problem: Problem, point: Point, outlook: Outlook, key: Array
    ) -> tuple["TextbookRunner", Point, Array]:
        n = problem.shape[0]
        # Checks thin out as the run grows long, but never overshoot it by more than a tenth.
        epochs = jnp.clip(jnp.floor(outlook.epochs / 10), 1, max(1, 2**24 // n))
        epochs = jnp.minimum(epochs, outlook.epochs_left)
        wanted = jnp.minimum(jnp.int32(jnp.ceil(epochs * n)), LONGEST_RUN)

        def more(carry: tuple[chains.Chain, Array]) -> tuple[chains.Chain, Array]:
            chain, singles, full = chains.segment(problem, carry[0], key, wanted - carry[1])
            return chain, carry[1] + singles + jnp.int32(n) * full

        chain, read = jax.lax.while_loop(lambda c: c[1] < wanted, more, (self.chain, jnp.int32(0)))
        at = chain.iterate
        w = chains.current_weights(problem, chain)
        point = Point(w, at.intercept, at.table, point.refresh)
        return TextbookRunner(chain), point, read.astype(problem.dtype) / n
