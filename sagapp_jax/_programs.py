"""`jax.jit`, with a bound on the programs that are kept.

Each holds some 10 MB and 200 memory mappings. A process that meets ever new shapes would otherwise
grow until the system refuses it more mappings, and XLA then aborts it.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

MOST_PROGRAMS = 16  # Of each function.
# The loop has many tiny kernels, which XLA's older emitters compile in 60% of the time. Only some
# versions still have them, and only an outermost `jit` can ask.
QUICK = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def program(
    function: Callable[_Arguments, _Result], **options: Any
) -> Callable[_Arguments, _Result]:
    """Takes the options of `jax.jit`. One program too many clears them all."""
    count = 0

    @functools.wraps(function)
    def traced(*args: Any, **keywords: Any) -> Any:
        nonlocal count
        count += 1
        return function(*args, **keywords)

    compiled: Any = jax.jit(traced, **options)

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        nonlocal count
        result = compiled(*args, **keywords)
        if count > MOST_PROGRAMS:
            count = 0
            compiled.clear_cache()
        return result

    return call
