"""`jax.jit`, with programs that outlast the process, and a bound on those that it holds.

Each holds some 10 MB and 200 memory mappings. A process that meets ever new shapes would otherwise
grow until the system refuses it more mappings, and XLA then aborts it.
"""

import functools
import inspect
import math
import operator
import re
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from sagapp_jax._rules import checks
from sagapp_jax._tracing import executables, platforms

MOST_PROGRAMS = 16  # Of each function.
# The loop has many tiny kernels, which XLA's older emitters compile in 60% of the time. Only some
# versions still have them. An option that a version lacks is an error, so later ones get none.
_QUICK: dict[str, Any] = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)
_QUICK |= {"xla_cpu_parallel_codegen_split_count": 2} if jax.__version_info__ < (0, 13) else {}
# The options for a state of up to so many numbers. On short vectors, XLA's threads do not repay
# their cost, nor does optimising the loops in full, or on very short ones at all.
_ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_BY_SIZE: dict[float, Any] = {
    2**15: _ONE_THREAD | {"xla_backend_optimization_level": 0},
    2**18: _ONE_THREAD | {"xla_backend_optimization_level": 1},
    math.inf: {},
}
# Plain JAX works in blocks that fit a cache, so its vectors are short at any size. Its time goes to
# loads by index, which LLVM's dearer passes do not speed up.
_PLAIN = _ONE_THREAD | (
    {"xla_llvm_disable_expensive_passes": True} if jax.__version_info__ < (0, 11) else {}
)
_PLAIN_BY_SIZE: dict[float, Any] = {2**15: _BY_SIZE[2**15], math.inf: _PLAIN}

# All of JAX's settings, but for those that only say what to log or cache.
_NAMES = tuple(name for name in jax.config.values if not re.search("_log|_cache", name))
_settings = operator.itemgetter(*_NAMES)
_debugging = operator.itemgetter("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def program(
    function: Callable[_Arguments, _Result], **options: Any
) -> Callable[_Arguments, _Result]:
    """Takes the options of `jax.jit`. The program that has gone unused the longest makes room.

    Any thread may call it. Outside a transformation its programs are kept on disk, if `function`
    stands at the top of one of our modules and `options` are plain values.
    """
    static = options.get("static_argnames", ())
    static = (static,) if isinstance(static, str) else static
    names = list(inspect.signature(function).parameters) if static else []
    held = functools.lru_cache(MOST_PROGRAMS)(lambda _: _Held(function, options))
    lock = threading.Lock()

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        if static:
            args, keywords = (), dict(zip(names, args, strict=False)) | keywords
        fixed = {name: keywords.pop(name) for name in static if name in keywords}
        leaves, structure = jax.tree.flatten((args, keywords))
        kinds, settings = tuple(map(_kind, leaves)), jax.config.values
        at_once = checks.at_top() and jax.sharding.get_abstract_mesh().empty
        at_once = at_once and not any(_debugging(settings)) and not checks.is_traced(leaves)
        signature = structure, kinds, (*fixed.items(),), at_once and _settings(settings)
        with lock:
            own = held(signature)
        if at_once and (executable := own.executable(signature, args, keywords | fixed)):
            return executable(*args, **keywords)
        return own.jitted(*args, **keywords, **fixed)

    return call


class _Held:
    """A function for arguments of one kind."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        # JAX holds a program for as long as its function lives, so each gets a function of its own.
        @functools.wraps(function)
        def own(*args: Any, **keywords: Any) -> Any:
            return function(*args, **keywords)

        self.jitted, self._source = jax.jit(own, **options), (function, repr(options))
        self._lock = threading.Lock()
        self._executable: Any = None

    def executable(self, signature: Any, args: Any, keywords: Any) -> Any:
        """False for a program that cannot be kept, which is left to `jit`."""
        with self._lock:
            if self._executable is None:
                key = executables.key_of((self._source, _NAMES, signature))
                lower = functools.partial(self.jitted.lower, *args, **keywords)
                found = key and executables.found_or_made(key, signature[0], lower)
                self._executable = found or False
        return self._executable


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
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype
    if not isinstance(leaf, jax.Array):
        return type(leaf)
    if isinstance(leaf, jax.core.Tracer) or not (leaf.committed or leaf.weak_type):
        return leaf.shape, leaf.dtype
    return leaf.shape, leaf.dtype, leaf.weak_type, leaf.committed and leaf.sharding
