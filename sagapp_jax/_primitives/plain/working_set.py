"""A round's view of the problem, laid out so that a batch touches little memory.

The rows are dealt into batches once, and the working set's columns are numbered from zero, with
the most frequent first.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.plain import dense, products
from sagapp_jax._primitives.plain.entries import peek, put, take
from sagapp_jax._primitives.plain.sweep_step import samples
from sagapp_jax._primitives.records import SweepPlan
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.pytree import Pytree, static

_ENTRIES_FOR_A_HEAD_COLUMN, _SHORTEST_HEAD = 6, 512  # The entries are those of one batch.


class WorkingSet(Pytree):
    """Where the round's rows and columns come from. The last three are None if all are the head."""

    batches: Array  # The rows of each, with n in an empty place.
    head: int = static()  # So many first columns can be brought up to date after every batch.
    columns: Array | None = None  # Filled up with d.
    slots: Array | None = None  # The new number of each column, or d.
    width: Array | None = None  # The number of columns.

    @staticmethod
    def of(problem: Problem, plan: SweepPlan, key: Array, size: int) -> "WorkingSet":
        n, d = problem.shape
        batches = _dealt(n, size, key, plan.first_sweep)
        head = max(problem.rows.size // len(batches) // _ENTRIES_FOR_A_HEAD_COLUMN, _SHORTEST_HEAD)
        if d <= 2 * head or dense.matrix_of(problem.rows) is not None:
            return WorkingSet(batches, d)
        columns, width = _by_frequency(plan), jnp.sum(plan.steps > 0, dtype=jnp.int32)
        slots = put(jnp.full(d, d, jnp.int32), columns, jnp.arange(d, dtype=jnp.int32))
        return WorkingSet(batches, head, columns, slots, width)

    def own_rows(self, array: Array) -> Array:
        """Takes one with n rows, or one for all, and gives one with a row for each place."""
        return peek(array, self.batches.ravel())

    def own_columns(self, array: Array) -> Array:
        """Takes one with d rows, or a single number."""
        return array if self.columns is None or not jnp.ndim(array) else take(array, self.columns)

    def given_rows(self, own: Array, others: Array) -> Array:
        return put(others, self.batches.ravel(), own)

    def given_columns(self, own: Array, others: Array) -> Array:
        return own if self.columns is None else put(others, self.columns, own)

    def view(self, problem: Problem) -> Problem:
        """Its `rows` are left as they are, to be read through `batch`."""
        penalty = jax.tree.map(self.own_columns, problem.penalty)
        view = samples(problem, self.own_rows).replace(penalty=penalty)
        return view.replace(weights=view.weights * (self.batches.ravel() < problem.shape[0]))

    def batch(self, problem: Problem, i: Array) -> Any:
        """The rows i, by their given numbers."""
        X: Any = products.batch(problem.rows, i)
        if (slots := self.slots) is None:
            return X

        def fold(visit: Callable[..., Any], value: Any) -> Any:
            def renumbered(value: Any, place: Any, j: Array, x: Array) -> Any:
                j = peek(slots, j)
                return visit(value, place, j, jnp.where(j < len(slots), x, 0))

            return X.fold(renumbered, value)

        return X._replace(fold=fold)


def _dealt(n: int, size: int, key: Array, number: Array) -> Array:
    """A batch has a row from each of `size` stretches of the data, each cut at a random place.

    So sorted rows are spread evenly, and the next batch finds its rows in the cache.
    """
    count, stretches = -(-n // size), jnp.arange(size, dtype=jnp.int32)
    counter = jnp.stack([jnp.full(size, 1 + number), stretches]).astype(jnp.uint32)
    turned = sampling.random_row(key, counter, count) + jnp.arange(count, dtype=jnp.int32)[:, None]
    return jnp.minimum(count * stretches + jnp.where(turned < count, turned, turned - count), n)


def _by_frequency(plan: SweepPlan) -> Array:
    """The working columns, to within a factor of two in their counts. One word sorts quickest."""
    d = len(plan.steps)
    bits = d.bit_length()
    idle = min(2 ** (32 - bits), 64) - 1
    rarity = jnp.frexp(plan.rows / jnp.maximum(plan.counts, 1))[1]
    level = jnp.where(plan.steps > 0, jnp.clip(rarity, 0, idle - 1), idle).astype(jnp.uint32)
    ranked = jax.lax.sort(level << bits | jnp.arange(d, dtype=jnp.uint32), is_stable=False)
    return jnp.where(ranked >> bits < idle, ranked & (2**bits - 1), d).astype(jnp.int32)
