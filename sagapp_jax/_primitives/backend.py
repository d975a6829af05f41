"""Chooses a back end for each primitive. Everything above this module is written once."""

import functools
from typing import Any

import jax
from jax import Array

from sagapp_jax._data.convert import to_flat
from sagapp_jax._data.dense import Dense
from sagapp_jax._data.shards import Shards
from sagapp_jax._data.stored import Stored
from sagapp_jax._primitives import native, plain, sharded
from sagapp_jax._primitives.plain import dense, entries, products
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
    SomeRows,
    SweepPlan,
    Swept,
    TableSizes,
)
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import checks, support
from sagapp_jax._system import libraries
from sagapp_jax._system.cpus import usable_cores
from sagapp_jax._tracing import platforms
from sagapp_jax._tracing.pytree import Pytree, static


class Backend(Pytree):
    """The primitives of `plain`, as methods that run on the chosen back end."""

    name: str = static()
    threads: int = static()
    batch_size: int | None = static(default=None)  # Of plain sweeps. None leaves it to them.

    @property
    def is_plain(self) -> bool:
        """Whether plain JAX is to be expected. It may only steer what is a matter of speed."""
        return self.name == "jax" or (self.name == "auto" and platforms.default_platform() != "cpu")

    @property
    def is_batched(self) -> bool:
        """Whether the user has asked for sweeps in batches of some size."""
        return self.batch_size not in (None, 1)

    def single_steps(self, problem: Problem, at: Iterate, draws: Draws) -> Iterate:
        return self._run("single_steps", problem, at, draws)

    def batch_steps(
        self, problem: Problem, at: Iterate, draws: Draws, batches: Batches
    ) -> tuple[Iterate, Array, Array]:
        return self._run("batch_steps", problem, at, draws, batches)

    def catch_up(self, problem: Problem, at: Iterate, step_size: Array) -> Array:
        return self._run("catch_up", problem, at, step_size)

    def full_pass(
        self, problem: Problem, w: Array, intercept: Array, table: Array, refresh: Array
    ) -> Pass:
        if isinstance(problem.rows, Dense) and not problem.rows.flat:  # The kernel needs a copy.
            return plain.full_pass(problem, w, intercept, table, refresh)
        return self._run("full_pass", problem, w, intercept, table, refresh)

    def mean_loss(self, problem: Problem, intercept: Array) -> Array:
        return self._run("mean_loss", problem, intercept)

    def table_sizes(self, problem: Problem, table: Array) -> TableSizes:
        return self._run("table_sizes", problem, table)

    def mean_conjugate(
        self, problem: Problem, table: Array, factor: Array, intercept: Array
    ) -> Array:
        return self._run("mean_conjugate", problem, table, factor, intercept)

    def column_profile(self, problem: Problem) -> Profile:
        return self._run("column_profile", problem)

    def squared_row_norms(self, problem: Problem) -> Array:
        if isinstance(problem.rows, Dense):  # There is no kernel for them.
            return plain.squared_row_norms(problem)
        return self._run("squared_row_norms", problem)

    def sweeps(
        self, problem: Problem, w: Array, intercept: Array, seen: Pass, plan: SweepPlan, key: Array
    ) -> Swept:
        return self._run("sweeps", problem, w, intercept, seen, plan, key)

    def dual_ascent(
        self, problem: Problem, w: Array, b: Array, table: Array, plan: AscentPlan, key: Array
    ) -> Ascended:
        return self._run("dual_ascent", problem, w, b, table, plan, key)

    def some_rows(self, problem: Problem, chances: Array, count: int) -> SomeRows:
        """It reads too little to need a kernel."""
        if isinstance(problem.rows, Shards):
            return sharded.some_rows(self, problem, chances, count)
        return plain.some_rows(problem, chances, count, measure=self.is_plain)

    def widest_step(self, problem: Problem) -> Array:
        """It follows from the shape, so a mesh has that of one device."""
        return self._on_one_device("widest_step", problem)

    def model_step(
        self, problem: Problem, w: Array, intercept: Array, table: Array, plan: ModelPlan
    ) -> ModelStep:
        return self._run("model_step", problem, w, intercept, table, plan)

    def by_columns(self, problem: Problem) -> Columns:
        return self._run("by_columns", problem)

    def newton_step(
        self, problem: Problem, columns: Columns, w: Array, intercept: Array, plan: NewtonPlan
    ) -> NewtonStep:
        return self._run("newton_step", problem, columns, w, intercept, plan)

    def _run(self, primitive: str, problem: Problem, *args: Any) -> Any:
        if isinstance(problem.rows, Shards):
            return getattr(sharded, primitive)(self, problem, *args)
        return self._on_one_device(primitive, problem, *args)

    def _on_one_device(self, primitive: str, problem: Problem, *args: Any) -> Any:
        if self.name == "native":
            return getattr(native.Native(self.threads), primitive)(problem, *args)
        other = functools.partial(_plain, primitive, self.batch_size)
        if self.name == "jax":
            return other(problem, *args)
        cpu = getattr(native.Native(self.threads), primitive)
        return jax.lax.platform_dependent(problem, *args, cpu=cpu, default=other)

    def prepared(self, problem: Problem) -> Problem:
        """Lays out dense rows as this back end reads them. For plain JAX, compressed rows get a
        matrix, or their tiles and a bound on the length of a row."""
        rows: Any = problem.rows
        if isinstance(rows, Dense):
            return problem.with_rows(_as_matrix if self.is_plain else to_flat)
        if self.name == "native" or isinstance(rows, Shards):
            return problem
        if (dense.gains_as_matrix if self.is_plain else dense.is_dense)(rows):
            rows = rows.replace(matrix=dense.to_matrix(rows)) if rows.matrix is None else rows
        else:
            rows = rows if checks.is_traced(rows.offsets) else entries.measured(rows)
            rows = products.with_tiles(rows) if self.is_plain else rows
        return problem.replace(rows=rows)


def _as_matrix(rows: Dense) -> Dense:
    return Dense.holding(dense.to_matrix(rows)) if rows.flat else rows


def _plain(primitive: str, batch_size: int | None, problem: Problem, *args: Any) -> Any:
    options = {"batch_size": batch_size} if primitive == "sweeps" else {}
    return getattr(plain, primitive)(problem, *args, **options)


def choose(
    problem: Problem, name: str, threads: int | None, lowered_later: bool, batch_size: Any = None
) -> Backend:
    """Checks the user's choice.

    It is settled here if the program will run at once on the CPU, which spares tracing for two
    platforms. Otherwise it is left for when the program is lowered.
    """
    if name not in ("auto", "native", "jax"):
        raise ValueError(f"backend must be 'auto', 'native' or 'jax', not {name!r}")
    if checks.is_traced(threads, batch_size):
        raise TypeError("threads and batch_size must be known when compiling, and cannot be traced")
    if threads is None:
        threads = problem.rows.cores if isinstance(problem.rows, Shards) else usable_cores()
    threads = checks.count("threads", threads, minimum=1)
    if batch_size is not None:
        batch_size = int(checks.count("batch_size", batch_size, minimum=1))

    batched = (batch_size or 1) > 1
    support.check(*problem.features, support.BACKENDS.get(name), batched and support.BATCHES)
    if isinstance(problem.rows, Stored):
        name = "native"
    if problem.loss.kernel is None or batched:
        name = "jax"
    if name != "jax" and not native.available():
        if name == "native":
            raise RuntimeError("the native back end is not built: reinstall with a C++20 compiler")
        libraries.warn_missing()
        name = "jax"
    if name == "auto" and not lowered_later and platforms.default_platform() == "cpu":
        name = "native"
    return Backend(name, threads, batch_size)
