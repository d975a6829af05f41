"""Runs the public functions where a problem lives, whatever the default device and mesh."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from sagapp_jax._data import sizes
from sagapp_jax._data.dense import Dense
from sagapp_jax._data.shards import Shards
from sagapp_jax._data.stored import Stored
from sagapp_jax._problem.problem import Problem, check_problem
from sagapp_jax._rules import checks
from sagapp_jax._tracing import meshes, platforms
from sagapp_jax._tracing.pytree import Pytree

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result", bound=Pytree)
_moved = jax.jit(lambda scalars: scalars)  # Far quicker than `device_put`, and of few shapes.
_ON_HOST = contextvars.ContextVar("on_host", default=False)


def anywhere(function: _Function) -> _Function:
    """`meshes.anywhere`, for a function whose first argument is a problem."""
    return meshes.anywhere(function, _home)


def _home(problem: Problem, *_: Any) -> Any:
    if not isinstance(problem.rows, Shards):
        return None
    home, context = problem.rows.layout.home.abstract_mesh, jax.sharding.get_abstract_mesh()
    if context.empty:
        return home
    if context.shape_tuple != home.shape_tuple or set(context.manual_axes) - set(home.manual_axes):
        raise ValueError(f"the problem is on {home}, and cannot be solved within {context}")
    return context


@contextlib.contextmanager
def without_mesh() -> Iterator[None]:
    """Lifts `jax.set_mesh`, under which every device would repeat the work of one."""
    with contextlib.ExitStack() as stack:
        if not jax.sharding.get_abstract_mesh().empty:
            with contextlib.suppress(ValueError):  # JAX refuses within a transformation.
                stack.enter_context(jax.set_mesh(None))
        yield


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """On the CPU, leaves solutions and any problem in NumPy's arrays, for a caller that transforms
    nothing."""
    token = _ON_HOST.set(platforms.default_platform() == "cpu")
    try:
        yield
    finally:
        _ON_HOST.reset(token)


def put(arrays: Any, device: Any = None) -> Any:
    return arrays if _ON_HOST.get() else jax.device_put(arrays, device, may_alias=True)


def delivered(result: _Result) -> _Result:
    """A record of results, with those that are NumPy's on the default device."""
    if _ON_HOST.get():
        return result
    own = {name: x for name, x in vars(result).items() if isinstance(x, np.ndarray | np.generic)}
    scalars = {name: own.pop(name) for name in list(own) if not own[name].ndim}
    arrays = {name: put(x) for name, x in own.items()}
    return result.replace(**arrays, **(scalars and _moved(scalars)))


def placed(problem: Problem, on_cpu: bool = False) -> Problem:
    """Beside an X that is committed to a device, or on the default one, unless it needs the CPU."""
    device = _holding(problem.rows)
    if (on_cpu or isinstance(problem.rows, Stored)) and platforms.default_platform() != "cpu":
        device = jax.local_devices(backend="cpu")[0]
    if checks.is_traced(problem):  # Placing all at once would give X a derivative of zeros.
        return jax.tree.map(lambda leaf: put(leaf, device), problem)
    return put(problem, device)


def _holding(rows: Any) -> Any:
    return platforms.holding(rows.values) if isinstance(rows, Dense) else None


def _as_matrices(problem: Problem) -> Problem:
    """Dense rows go to an accelerator as n × d, and once if they are centred as they are read."""
    rows, parts = problem.rows, problem.centred_parts or {}
    if not (isinstance(rows, Dense) and rows.flat):
        return problem
    own = Dense.holding(put(rows.stored()))
    if centred := parts.get("rows"):
        base = own if centred.values is rows.values else Dense.holding(centred.stored())
        parts = parts | {"rows": base.replace(centres=centred.centres)}
    return problem.replace(rows=own, centred_parts=parts or None)


def kept(problem: Problem) -> Problem:
    """As `make_problem` returns it. On the CPU one that is to be padded stays in NumPy's arrays,
    since placing them would take a third of a small fit's time. So does the user's own."""
    if platforms.default_platform() != "cpu":
        return placed(_as_matrices(problem))
    rows = problem.rows
    small = sum(problem.shape) <= sizes.LARGEST_COPY and not isinstance(rows, Stored)
    borrowed = isinstance(rows, Dense) and not rows.flat and isinstance(rows.values, np.ndarray)
    stays = (small or borrowed) and checks.at_top() and not _holding(rows)
    return problem if stays else placed(problem)


def traceable(problem: Problem) -> Problem:
    """Undoes `kept`, for code that may index its arrays by a tracer, or passes them often."""
    if not any(isinstance(x, np.ndarray) for x in jax.tree.leaves((problem.labels, problem.rows))):
        return problem
    with without_mesh(), jax.core.eval_context():
        return jax.tree.map(lambda x: x if checks.is_traced(x) else put(x), problem)


def at_home(function: _Function) -> _Function:
    """For a public function of a problem. It returns arrays on the problem's device or mesh."""

    @functools.wraps(function)
    def call(problem: Problem, *args: Any, **options: Any) -> Any:
        check_problem(problem)
        problem = problem if checks.at_top() else traceable(problem)
        with without_mesh(), contextlib.ExitStack() as stack:
            if isinstance(problem.rows, Shards):
                result, home = function(problem, *args, **options), problem.rows.layout.home
                if not home.explicit_axes or checks.is_traced(result):
                    return result
                return jax.device_put(result, NamedSharding(home, PartitionSpec()))
            if options.get("backend") == "native" and platforms.default_platform() != "cpu":
                problem = placed(problem, on_cpu=True)
            if device := platforms.holding(problem.labels):
                stack.enter_context(jax.default_device(device))
            return function(problem, *args, **options)

    return call  # type: ignore[return-value]
