"""The primitives as calls to the C++ kernels. _cpp/kernels/bind reads the operands by name."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._data.convert import to_flat
from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import Rows
from sagapp_jax._data.stored import Stored
from sagapp_jax._primitives import lanes, sessions
from sagapp_jax._primitives.peers import Peers
from sagapp_jax._primitives.records import (
    Ascended,
    AscentPlan,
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
    TableSizes,
)
from sagapp_jax._problem.problem import Problem
from sagapp_jax._system import libraries, ram
from sagapp_jax._tracing import executables
from sagapp_jax._tracing.pytree import Pytree, static

_MOST_UNKNOWNS = 4096  # In a Newton step, whose matrices then take up to 700 MB.


def available() -> bool:
    return libraries.load("kernels") is not None


def matrix_operands(rows: Rows | Dense | Stored) -> dict[str, Any]:
    names = ["offsets", "columns", "value_offsets", "values"]
    more: dict[str, Any] = {"d": np.int32(rows.shape[1])}
    if isinstance(rows, Dense):
        rows, names, more["n"] = to_flat(rows), ["values", "centres"], np.int32(rows.shape[0])
        more["extent"] = np.array(rows.shape, np.int32) if rows.extent is None else rows.extent
    if isinstance(rows, Stored):
        names = ["index", "image", "path", "stamp"]
        more |= {"index_base": np.int32(rows.store.index_base), "uncached": np.int32(rows.uncached)}
    return {name: getattr(rows, name) for name in names} | more


def sample_operands(problem: Problem) -> dict[str, Any]:
    return {"labels": problem.labels, "weights": problem.weights, "row_offsets": problem.offset}


def _data(problem: Problem) -> dict[str, Any]:
    return matrix_operands(problem.rows) | sample_operands(problem)


def _model(problem: Problem) -> dict[str, Any]:
    intercept = {"fit_intercept": np.int32(problem.fit_intercept)}
    return _data(problem) | problem.penalty.operands() | intercept


def _too_large_to_copy(problem: Problem) -> bool:
    rows = problem.rows
    if not isinstance(rows, Rows):  # The kernel decides.
        return False
    data = 4 * rows.size + rows.dtype.itemsize * rows.values.shape[-1]
    return ram.working_copy(rows.shape[0], data) > ram.LARGEST_COPY


class Native(Pytree):
    """See `plain` for what each primitive does."""

    threads: int = static()

    def _call(
        self,
        kernel: str,
        problem: Problem,
        read: dict[str, Any],
        update: dict[str, Any] | None = None,
        /,
        **make: Any,
    ) -> dict[str, Array]:
        """Returns the arrays in `update`, changed in place, and new ones like those in `make`.

        A tuple in `make` is the shape of an array in the problem's dtype. None is left out. If
        `read` has "peers", they all run the kernel together.
        """
        update, loss, read = update or {}, problem.loss, dict(read)
        peers = read.pop("peers", Peers())
        made = {
            name: jax.ShapeDtypeStruct(like, problem.dtype) if isinstance(like, tuple) else like
            for name, like in make.items()
        }
        wanted = [*update, *made]
        if peers.count > 1:
            read |= {"devices": np.int32(peers.count), "device": peers.number}
            update = update | {name: jnp.zeros(x.shape, x.dtype) for name, x in made.items()}
            update |= sessions.stationery(peers, update["w"].size)
        operands = update | {name: x for name, x in read.items() if x is not None}
        results = {
            name: jax.ShapeDtypeStruct(x.shape, x.dtype) for name, x in (update | made).items()
        }
        call = jax.ffi.ffi_call(
            executables.target(kernel),
            list(results.values()),
            vmap_method="sequential",
            input_output_aliases={k: k for k in range(len(update))},
        )
        call = functools.partial(
            call,
            operands="".join(f"{name} " for name in operands),
            results="".join(f"{name} " for name in results),
            loss=loss.kernel,
            parameters=np.array([*loss.parameters, 0], np.float64),  # XLA drops an empty array.
            smoothness=np.float64(loss.smoothness),
            margins=np.int64(math.prod(loss.margin_shape)),
            threads=np.int64(self.threads),
        )
        call = sessions.looped(call, len(update), peers) if peers.count > 1 else call
        arrays = lanes.call(call, [*operands.values()], [*results.values()])
        return dict(zip(wanted, arrays, strict=False))

    def _steps(
        self, kernel: str, problem: Problem, at: Iterate, draws: Draws, law: Any, **make: Any
    ) -> dict[str, Array]:
        update = {name: x for name, x in vars(at).items() if name != "clock"}
        read = _model(problem) | vars(draws) | law | {"clock": at.clock}
        return self._call(kernel, problem, read, update, **make)

    def single_steps(self, problem: Problem, at: Iterate, draws: Draws) -> Iterate:
        end = self._steps("single_steps", problem, at, draws, {})
        return Iterate(**end, clock=at.clock + draws.count)

    def batch_steps(
        self, problem: Problem, at: Iterate, draws: Draws, batches: Batches
    ) -> tuple[Iterate, Array, Array]:
        law = {"sizes": batches.sizes, "bounds": batches.bounds, "lazy": np.int32(batches.lazy)}
        end = self._steps("batch_steps", problem, at, draws, law, read=at.clock)
        read, clock = end.pop("read"), at.clock + draws.count if batches.lazy else at.clock
        return Iterate(**end, clock=clock), batches.changes, read

    def catch_up(self, problem: Problem, at: Iterate, step_size: Array) -> Array:
        read = {"step_size": step_size, "clock": at.clock, "u_bar": at.u_bar, "stamps": at.stamps}
        return self._call("catch_up", problem, read | problem.penalty.operands(), {"w": at.w})["w"]

    def full_pass(
        self, problem: Problem, w: Array, intercept: Array, table: Array, refresh: Array
    ) -> Pass:
        read = _data(problem) | {"w": w, "intercept": intercept, "refresh": refresh}
        make = {"u_bar": w, "table_mean": problem.margin_shape, "loss": ()}
        return Pass(**self._call("full_pass", problem, read, {"table": table}, **make))

    def mean_loss(self, problem: Problem, intercept: Array) -> Array:
        read = sample_operands(problem) | {"intercept": intercept}
        return self._call("mean_loss", problem, read, mean=())["mean"]

    def mean_conjugate(
        self, problem: Problem, table: Array, factor: Array, intercept: Array
    ) -> Array:
        read = sample_operands(problem) | {"table": table, "factor": factor, "intercept": intercept}
        return self._call("mean_conjugate", problem, read, mean=())["mean"]

    def table_sizes(self, problem: Problem, table: Array) -> TableSizes:
        make = dict.fromkeys(TableSizes._fields, ())
        return TableSizes(**self._call("table_sizes", problem, {"table": table}, **make))

    def column_profile(self, problem: Problem) -> Profile:
        read = matrix_operands(problem.rows) | {"weights": problem.weights}
        read["fit_intercept"], d = np.int32(problem.fit_intercept), problem.shape[1:]
        make: Any = {"counts": d, "magnitudes": d, "rows": (), "mean_weight": ()}
        return Profile.of(**self._call("column_profile", problem, read, **make))

    def squared_row_norms(self, problem: Problem) -> Array:
        read = matrix_operands(problem.rows)
        return self._call("squared_row_norms", problem, read, norms=problem.shape[:1])["norms"]

    def sweeps(
        self, problem: Problem, w: Array, intercept: Array, seen: Pass, plan: SweepPlan, key: Array
    ) -> Swept:
        read = _model(problem) | vars(plan) | {"u_bar": seen.u_bar, "table_mean": seen.table_mean}
        read |= {"key": key, "in_blocks": np.int32(_too_large_to_copy(problem))}
        update = {"w": w, "intercept": intercept, "table": seen.table, "scale": read.pop("scale")}
        read["merges"] = np.int32(plan.peers.merges(problem.shape[0]))
        make = {"penalty_gap": (), "sweeps": jnp.int32(0)}
        return Swept(**self._call("sweeps", problem, read, update, **make))

    def dual_ascent(
        self, problem: Problem, w: Array, b: Array, table: Array, plan: AscentPlan, key: Array
    ) -> Ascended:
        read, update = _data(problem) | vars(plan), {"w": w, "intercept": b, "table": table}
        make = dict.fromkeys(("sweeps", "stalled"), jnp.int32(0))
        return Ascended(**self._call("dual_ascent", problem, read | {"key": key}, update, **make))

    def widest_step(self, problem: Problem) -> Array:
        together = math.prod(problem.margin_shape) if problem.loss.coupled else 1
        return jnp.asarray(_MOST_UNKNOWNS // together, problem.dtype)

    def model_step(
        self, problem: Problem, w: Array, intercept: Array, table: Array, plan: ModelPlan
    ) -> ModelStep:
        update = {"w": w, "intercept": intercept, "table": table}
        scalars = dict.fromkeys(("length", "decrement", "taken"), ())
        read = (
            _model(problem) | vars(plan) | {"smoothness": jnp.asarray(problem.smoothness, w.dtype)}
        )
        return ModelStep(**self._call("model_step", problem, read, update, **scalars))

    def by_columns(self, problem: Problem) -> Columns:
        rows, (n, d) = problem.rows, problem.shape
        ends = jax.ShapeDtypeStruct((2 * d + 1,), np.uint32)
        make: Any = {"values": (rows.values.size + d,), "row_factors": (n,), "offsets": ends}
        make |= {"columns": rows.columns, "value_offsets": ends}
        parts: Any = self._call("by_columns", problem, matrix_operands(rows), **make)
        factors = parts.pop("row_factors")
        return Columns(Rows(**parts, num_columns=n), factors)

    def newton_step(
        self, problem: Problem, columns: Columns, w: Array, intercept: Array, plan: NewtonPlan
    ) -> NewtonStep:
        read = _model(problem) | vars(plan) | {"row_factors": columns.factors}
        read |= {f"part_{name}": x for name, x in matrix_operands(columns.parts).items()}
        update, make = {"w": w, "intercept": intercept}, {"table": problem.labels, "epochs": ()}
        return NewtonStep(**self._call("newton_step", problem, read, update, **make))
