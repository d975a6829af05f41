"""The primitives as calls to the C++ kernels. _cpp/kernels/bind_*.cc read the same operands."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax import _library, _memory
from sagapp_jax._data.rows import Rows
from sagapp_jax._data.stored import Stored
from sagapp_jax._primitives.records import (
    Batches,
    Columns,
    Draws,
    Iterate,
    ModelPlan,
    ModelStep,
    NewtonPlan,
    NewtonStep,
    Pass,
    Profile,
    SweepPlan,
    Swept,
)
from sagapp_jax._problem.losses import Loss
from sagapp_jax._problem.multinomial import MultinomialModel
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree, static

_MOST_UNKNOWNS = 2048  # In a Newton step, whose matrices then take about 100 MB.


def available() -> bool:
    return _library.load("kernels") is not None


@functools.cache
def _target(kernel: str) -> str:
    name = f"sagapp_{kernel}"
    handler = jax.ffi.pycapsule(getattr(_library.load("kernels"), name))
    jax.ffi.register_ffi_target(name, handler, platform="cpu")
    return name


def _describe(loss: Loss) -> dict[str, Any]:
    curvature, bound = np.float64(loss.smoothness), np.float64(getattr(loss, "bound", 0))
    return {"loss": loss.kernel, "curvature": curvature, "bound": bound, "hinged": loss.binary}


def _matrix(rows: Rows | Stored) -> list[Any]:
    d = np.int32(rows.shape[1])
    if isinstance(rows, Rows):
        return [d, rows.offsets, rows.columns, rows.value_offsets, rows.values]
    options = np.int32(rows.store.index_base), np.int32(rows.uncached)
    return [d, *options, rows.index, rows.image, rows.path, rows.stamp]


def _too_large_to_copy(problem: Problem) -> bool:
    rows = problem.rows
    if isinstance(rows, Stored) or problem.margin_shape:
        return False
    data = 4 * rows.size + rows.dtype.itemsize * rows.values.shape[-1]
    return _memory.working_copy(rows.shape[0], data) > _memory.LARGEST_COPY


def _penalty(problem: Problem) -> list[Any]:
    penalty = problem.penalty
    factors = np.zeros(0, problem.dtype) if penalty.factors is None else penalty.factors
    return [penalty.l1, penalty.l2, factors, np.int32(penalty.positive)]


def _matrix_alone(problem: Problem) -> Problem:
    """Under `vmap` over labels or weights, all lanes can share what is made from this."""
    one = np.ones(1, problem.dtype)
    return problem.replace(labels=one, weights=one)


class Native(Pytree):
    """See `plain` for what each primitive does."""

    threads: int = static()

    def _call(
        self,
        kernel: str,
        problem: Problem,
        read: Sequence[Any] = (),
        update: Sequence[Array] = (),
        make: Sequence[Any] = (),
    ) -> Sequence[Array]:
        """Returns the arrays in `update`, changed in place, and then new ones like those in `make`.

        A tuple in `make` is the shape of an array in the problem's dtype.
        """
        if isinstance(problem.rows, Stored):
            kernel = f"stored_{kernel}"
        operands = [*_matrix(problem.rows), problem.labels, problem.weights, *read]
        results = [
            jax.ShapeDtypeStruct(like, problem.dtype)
            if isinstance(like, tuple)
            else jax.ShapeDtypeStruct(like.shape, like.dtype)
            for like in (*update, *make)
        ]
        call = jax.ffi.ffi_call(
            _target(kernel),
            results,
            vmap_method="sequential",
            input_output_aliases={len(operands) + k: k for k in range(len(update))},
        )
        return call(*operands, *update, **_describe(problem.loss), threads=np.int64(self.threads))

    def _with_margins(
        self, kernel: str, problem: Problem, read: Sequence[Any], *results: Sequence[Any]
    ) -> Sequence[Array]:
        """As `_call`, for a kernel that has a twin for K classes."""
        if problem.margin_shape:
            kernel, read = f"class_{kernel}", [np.int32(problem.margin_shape[0]), *read]
        return self._call(kernel, problem, read, *results)

    def _steps(
        self, kernel: str, problem: Problem, at: Iterate, draws: Draws, *more: Any, **options: Any
    ) -> tuple[Iterate, Sequence[Array]]:
        read = [draws.step_size, draws.step_size * problem.fit_intercept, draws.remember]
        read += [*_penalty(problem), draws.key, draws.first, at.clock]
        update = at.table, at.intercept, at.table_mean, at.w, at.u_bar, at.stamps
        table, intercept, table_mean, w, u_bar, stamps, *rest = self._call(
            kernel, problem, [*more, *read, draws.count], update, **options
        )
        return Iterate(w, intercept, table, u_bar, table_mean, stamps, at.clock + draws.count), rest

    def single_steps(self, problem: Problem, at: Iterate, draws: Draws) -> Iterate:
        return self._steps("single_steps", problem, at, draws)[0]

    def batch_steps(
        self, problem: Problem, at: Iterate, draws: Draws, batches: Batches
    ) -> tuple[Iterate, Array, Array]:
        law = batches.sizes, batches.bounds, np.int32(batches.lazy)
        end, (read,) = self._steps("batch_steps", problem, at, draws, *law, make=[at.clock])
        return end if batches.lazy else end.replace(clock=at.clock), batches.changes, read

    def catch_up(self, problem: Problem, at: Iterate, step_size: Array) -> Array:
        read = step_size, *_penalty(problem), at.clock, at.u_bar, at.stamps
        return self._call("catch_up", problem, read, [at.w])[0]

    def full_pass(
        self, problem: Problem, w: Array, intercept: Array, table: Array, refresh: Array
    ) -> Pass:
        read: list[Any] = [w, intercept, refresh]
        if isinstance(problem.loss, MultinomialModel):
            read.insert(0, problem.labels)
            problem = problem.replace(labels=np.zeros(1, problem.dtype))
        elif problem.margin_shape:
            read.insert(0, np.zeros(0, problem.dtype))
        make = w, problem.margin_shape, ()
        return Pass(*self._with_margins("full_pass", problem, read, [table], make))

    def mean_conjugate(
        self, problem: Problem, table: Array, factor: Array, intercept: Array
    ) -> Array:
        read = table, factor, intercept
        return self._with_margins("mean_conjugate", problem, read, [], [()])[0]

    def column_profile(self, problem: Problem) -> Profile:
        read, make = [np.int32(problem.fit_intercept)], [problem.shape[1:]] * 2 + [()] * 2
        return Profile.of(*self._call("column_profile", problem, read, make=make))

    def squared_row_norms(self, problem: Problem) -> Array:
        return self._call("squared_row_norms", _matrix_alone(problem), make=[problem.shape[:1]])[0]

    def sweeps(
        self, problem: Problem, w: Array, intercept: Array, seen: Pass, plan: SweepPlan, key: Array
    ) -> Swept:
        read = [plan.steps, plan.counts, seen.u_bar, plan.intercept_step, plan.rows]
        read += [seen.table_mean, *_penalty(problem), plan.target, plan.gain, plan.balance]
        read += [plan.immediacy, key, plan.first_sweep, plan.max_sweeps, plan.window]
        update = w, intercept, seen.table, plan.scale
        make = problem.shape[:1], (), jnp.int32(0)
        kernel = "block_sweeps" if _too_large_to_copy(problem) else "sweeps"
        return Swept(*self._with_margins(kernel, problem, read, update, make))

    def gram_limits(self, problem: Problem) -> tuple[Array, Array]:
        most = jnp.asarray(_MOST_UNKNOWNS // math.prod(problem.margin_shape), problem.dtype)
        return most, jnp.zeros_like(most)

    def model_step(
        self, problem: Problem, w: Array, intercept: Array, table: Array, plan: ModelPlan
    ) -> ModelStep:
        read = [*_penalty(problem), np.int32(problem.fit_intercept), jnp.int32(plan.wanted)]
        read += [np.int32(0) if plan.width is None else plan.width]
        read += [plan.damping, plan.rows, plan.counts]
        read += [np.zeros(0, problem.dtype) if plan.tilt is None else plan.tilt]
        update = w, intercept, table
        return ModelStep(*self._with_margins("model_step", problem, read, update, [(), ()]))

    def by_columns(self, problem: Problem) -> Columns:
        rows, (n, d) = problem.rows, problem.shape
        ends = jax.ShapeDtypeStruct((2 * d + 1,), np.uint32)
        make = (rows.values.size + d,), (n,), ends, rows.columns, ends
        values, factors, offsets, entries, value_offsets = self._call(
            "by_columns", _matrix_alone(problem), make=make
        )
        return Columns(Rows(offsets, entries, value_offsets, values, n), factors)

    def newton_step(
        self, problem: Problem, columns: Columns, w: Array, intercept: Array, plan: NewtonPlan
    ) -> NewtonStep:
        parts = columns.parts
        read = [parts.offsets, parts.columns, parts.value_offsets, parts.values, columns.factors]
        read += [plan.u_bar, jnp.int32(problem.fit_intercept), *_penalty(problem)]
        read += [plan.admission, plan.forcing, plan.budget, plan.key, plan.iteration]
        read += [plan.max_sweeps]
        make = problem.labels, ()
        return NewtonStep(*self._call("newton_step", problem, read, (w, intercept), make))
