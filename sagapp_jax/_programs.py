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


def _kind(leaf: Any) -> Any:
    if hasattr(leaf, "shape"):
        return leaf.shape, leaf.dtype
    return type(leaf) if isinstance(leaf, int | float) else leaf
