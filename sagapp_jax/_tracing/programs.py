"""`jax.jit`, with a bound on the programs that are kept.

Each holds some 10 MB and 200 memory mappings. A process that meets ever new shapes would otherwise
grow until the system refuses it more mappings, and XLA then aborts it.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from sagapp_jax._tracing import platforms

MOST_PROGRAMS = 16  # Of each function.
# The loop has many tiny kernels, which XLA's older emitters compile in 60% of the time. Only some
# versions still have them. An option that a version lacks is an error, so later ones get none.
_QUICK: dict[str, Any] = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)
_QUICK |= {"xla_cpu_parallel_codegen_split_count": 2} if jax.__version_info__ < (0, 13) else {}
# The options for a state of up to so many numbers. On short vectors, XLA's threads do not repay
# their cost, and on very short ones neither does optimising the loops.
_ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_BY_SIZE: dict[float, Any] = {
    2**15: _ONE_THREAD | {"xla_backend_optimization_level": 0},
    2**18: _ONE_THREAD,
    math.inf: {},
}
# Plain JAX works in blocks that fit a cache, so its vectors are short at any size. Its time goes to
# loads by index, which LLVM's dearer passes do not speed up.
_PLAIN = _ONE_THREAD | (
    {"xla_llvm_disable_expensive_passes": True} if jax.__version_info__ < (0, 11) else {}
)
_PLAIN_BY_SIZE: dict[float, Any] = {2**15: _BY_SIZE[2**15], math.inf: _PLAIN}

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def program(
    function: Callable[_Arguments, _Result], **options: Any
) -> Callable[_Arguments, _Result]:
    """Takes the options of `jax.jit`. The program that has gone unused the longest makes room."""

    @functools.lru_cache(MOST_PROGRAMS)
    def compiled(*signature: Any) -> Any:
        # JAX holds a program for as long as its function lives, so each gets a function of its own.
        @functools.wraps(function)
        def own(*args: Any, **keywords: Any) -> Any:
            return function(*args, **keywords)

        return jax.jit(own, **options)

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        leaves, structure = jax.tree.flatten((args, keywords))
        return compiled(structure, *map(_kind, leaves))(*args, **keywords)

    return call


def quick_program(
    function: Callable[_Arguments, _Result], **options: Any
) -> Callable[_Arguments, _Result]:
    """A `program` that is quick to compile. It must be called outside any transformation, with a
    problem as its first argument, and with the request, which names the back end."""

    def by_size(table: dict[float, Any]) -> dict[float, Any]:
        return {
            size: program(function, compiler_options=(_QUICK and _QUICK | more) or None, **options)
            for size, more in table.items()
        }

    native, plain, elsewhere = (
        by_size(_BY_SIZE),
        by_size(_PLAIN_BY_SIZE),
        program(function, **options),
    )

    @functools.wraps(function)
    def call(problem: Any, *args: Any) -> Any:
        (n, d), programs = problem.shape, native
        state = (n + 4 * d) * math.prod(problem.margin_shape)
        if any(each.backend.name != "native" for each in args if hasattr(each, "backend")):
            if platforms.default_platform() != "cpu":  # The options were tuned on a CPU.
                return elsewhere(problem, *args)  # type: ignore[call-arg]
            programs, state = plain, state + 4 * problem.rows.size
        return next(each for size, each in programs.items() if state <= size)(problem, *args)

    return call  # type: ignore[return-value]


def _kind(leaf: Any) -> Any:
    if hasattr(leaf, "dtype"):
        return leaf.shape, leaf.dtype
    return type(leaf) if isinstance(leaf, int | float) else leaf
