"""Algorithm 1's estimate of the gradient, G = mean over B of (∇fᵢ − aᵢ) + ū, for any pytree.

A full pass only refreshes the aᵢ and ū. The usual formula then gives G = ū, and still carries
whatever an earlier transformation has added to the gradients.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sagapp_jax._data.rows import MAX_ROWS
from sagapp_jax._primitives import sampling
from sagapp_jax._rules import checks
from sagapp_jax.optax import _arguments, _loss, _table, _wrappers
from sagapp_jax.optax._batch import Batch, read_batch, stacked
from sagapp_jax.optax._control import when_due

_MOST = 2**31 - 1


class EstimateState(NamedTuple):
    table: Any  # Like params, with a first axis of samples. None if `snapshot` stands for it.
    snapshot: Any  # The parameters at the last full pass.
    u_bar: Any
    draws: Array  # A two-word counter.
    steps_since_pass: Array
    rows_since_sum: Array
    bad_indices: Array


@dataclasses.dataclass(frozen=True)
class Estimator:
    num_samples: Any
    # Given the state, and n over the batch size: whether to take a full pass. None is never.
    is_due: Callable[[EstimateState, Any], Array] | None
    chunk_size: Any
    max_table_bytes: Any
    frozen: bool = False  # Whether only full passes rewrite the table.
    keep_table: bool = True

    def __post_init__(self) -> None:
        n = checks.count("num_samples", self.num_samples, minimum=1)
        if not checks.is_traced(n) and n > MAX_ROWS:
            raise ValueError(f"num_samples must be at most {MAX_ROWS}, not {n}")
        object.__setattr__(self, "num_samples", n)
        for name in ("chunk_size", "max_table_bytes"):
            if getattr(self, name) is not None:
                checks.count(name, getattr(self, name), minimum=1)

    def init(self, params: Any) -> EstimateState:
        _arguments.check_real(params)
        table = snapshot = None
        if self.keep_table:
            n = _arguments.known_count("num_samples", self.num_samples)
            table = _table.allocate(params, n, self.max_table_bytes)
        elif _arguments.has_masked(params):
            raise ValueError(
                "svrg(table=False) must see every parameter. Put svrg(None, ..., table=False) "
                "first in a chain, and mask the transformations that follow it"
            )
        else:
            snapshot = jax.tree.map(lambda p: jnp.zeros(jnp.shape(p), jnp.result_type(p)), params)
        u_bar = jax.tree.map(lambda p: jnp.zeros(jnp.shape(p), _arguments.wide(p)), params)
        counters = (jnp.zeros((), jnp.int32) for _ in range(3))
        return EstimateState(table, snapshot, u_bar, jnp.zeros(2, jnp.uint32), *counters)

    def update(
        self,
        updates: Any,
        state: Any,
        params: Any = None,
        *,
        index: Any = None,
        value_fn: Any = None,
        all_params: Any = None,
        **extra_args: Any,
    ) -> tuple[Any, EstimateState]:
        if not jax.tree.leaves(state.u_bar):  # A mask has left nothing.
            return updates, state
        _wrappers.check_not_accumulated()
        _wrappers.warn_after_accumulation("put the method first, with learning_rate=None")
        _wrappers.check_no_line_search(
            extra_args, "it judges by one batch's loss a step that descends on the mean of all"
        )
        n = jax.tree.leaves(state.table)[0].shape[0] if self.keep_table else self.num_samples
        batch = read_batch(index, n)
        each = stacked(updates, state.u_bar, index)
        only_mean = each is None
        if value_fn is not None:
            loss = _loss.sample_loss(value_fn, params, all_params, extra_args)
            state = self._pass_if_due(state, loss, params, n, batch)
        elif self.is_due is not None:
            raise TypeError(
                "update needs value_fn=, a function of (params, index), for full passes"
            )
        elif only_mean:
            raise TypeError(
                "the table needs each sample's gradient: pass value_fn= to update, or grads with "
                "a first axis as long as index"
            )

        u_bar = state.u_bar
        if not self.keep_table:
            old = _loss.mean_gradient(loss, state.snapshot, batch)
        elif self.frozen:
            old = batch.mean(_table.read(state.table, batch))
        else:
            each = _loss.each_gradient(loss, params, batch.rows) if only_mean else each
            state, old = _remember(state, batch, each, n)
        new = old if each is None else batch.mean(each)
        if only_mean:  # A bad index has spoiled the user's mean.
            new = jax.tree.map(lambda g, own: jnp.where(batch.valid.all(), g, own), updates, new)
        G = jax.tree.map(
            lambda g, new, old, u: (new - old + u).astype(jnp.result_type(g)),
            *(updates, new, old, u_bar),
        )
        bad = jnp.minimum((~batch.valid).sum(dtype=jnp.int32), _MOST - state.bad_indices)
        draws = sampling.advanced(state.draws, jnp.uint32(1))
        return G, state._replace(draws=draws, bad_indices=state.bad_indices + bad)

    def _pass_if_due(
        self, state: EstimateState, loss: _loss.SampleLoss, params: Any, n: Any, batch: Batch
    ) -> EstimateState:
        def refresh(old: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
            table, u_bar, snapshot = old
            if snapshot is not None:
                snapshot = jax.tree.map(lambda p, s: jnp.array(p, s.dtype), params, snapshot)
            return *_loss.full_pass(loss, params, table, u_bar, n, self.chunk_size), snapshot

        due = (state.draws == 0).all()
        if self.is_due is not None:
            due |= self.is_due(state, n / batch.rows.size)
        table, u_bar, snapshot = when_due(due, refresh, (state.table, state.u_bar, state.snapshot))
        return state._replace(
            table=table,
            u_bar=u_bar,
            snapshot=snapshot,
            steps_since_pass=jnp.where(due, 0, optax.safe_increment(state.steps_since_pass)),
            rows_since_sum=jnp.where(due, 0, state.rows_since_sum),
        )


def _remember(state: EstimateState, batch: Batch, each: Any, n: int) -> tuple[EstimateState, Any]:
    """Rewrites the batch's entries, and also returns the mean of what they were."""
    table, u_bar, old = _table.exchange(state.table, state.u_bar, batch, each)
    # A running mean keeps every rounding error, and that would move the optimum. Summing afresh
    # once in n rows costs one more entry for each row.
    rows = state.rows_since_sum + batch.rows.size
    u_bar = when_due(rows >= n, lambda _: _table.mean(table), u_bar)
    state = state._replace(table=table, u_bar=u_bar, rows_since_sum=jnp.where(rows >= n, 0, rows))
    return state, batch.mean(old)
