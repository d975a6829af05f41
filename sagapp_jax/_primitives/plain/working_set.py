"""A round's view of the problem, laid out so that a batch touches little memory.

The rows are dealt into batches once, and the working set's columns are numbered from zero.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.plain import dense, products
from sagapp_jax._primitives.plain.entries import peek, put, take
from sagapp_jax._primitives.records import SweepPlan
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree

_FEWEST_TO_RENUMBER = 2**14  # Columns. Fewer fit a cache as they are.


class WorkingSet(Pytree):
    """Where the round's rows and columns come from. The last three are None if no column moves."""

    batches: Array  # The rows of each, filled up with n.
    columns: Array | None = None  # Filled up with d.
    slots: Array | None = None  # The new number of each column, or d.
    width: Array | None = None  # The number of columns.

    @staticmethod
    def of(problem: Problem, plan: SweepPlan, key: Array, size: int) -> "WorkingSet":
        n, d = problem.shape
        places = jnp.arange(-(-n // size) * size, dtype=jnp.int32)
        counter = jnp.stack([1, plan.first_sweep]).astype(jnp.uint32)
        batches = jnp.where(places < n, sampling.batch_rows(key, counter, n, places), n)
        working = WorkingSet(batches.reshape(-1, size))
        if d < _FEWEST_TO_RENUMBER or dense.matrix_of(problem.rows) is not None:
            return working
        ranks = jnp.cumsum(plan.steps > 0, dtype=jnp.int32)
        slots = jnp.where(plan.steps > 0, ranks - 1, d)
        columns = put(jnp.full(d, d, jnp.int32), slots, jnp.arange(d, dtype=jnp.int32))
        return working.replace(columns=columns, slots=slots, width=ranks[-1])

    def own_rows(self, array: Array) -> Array:
        """Takes one with n rows. A single number stands for all."""
        return array if len(array) == 1 else peek(array, self.batches.ravel()[: len(array)])

    def own_columns(self, array: Array) -> Array:
        """Takes one with d rows, or a single number."""
        return array if self.columns is None or not jnp.ndim(array) else take(array, self.columns)

    def given_rows(self, own: Array) -> Array:
        return put(jnp.zeros_like(own), self.batches.ravel()[: len(own)], own)

    def given_columns(self, own: Array, others: Array) -> Array:
        return own if self.columns is None else put(others, self.columns, own)

    def view(self, problem: Problem) -> Problem:
        """Its `rows` are left as they are, to be read through `batch`."""
        samples = {name: getattr(problem, name) for name in ("labels", "weights", "offset")}
        penalty = jax.tree.map(self.own_columns, problem.penalty)
        return problem.replace(penalty=penalty, **jax.tree.map(self.own_rows, samples))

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
