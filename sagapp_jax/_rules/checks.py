"""Checks of the user's arguments, shared by the public functions."""

import functools
import numbers
from typing import Any

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is known only when the compiled program runs."""
    return any(map(_is_tracer, set(map(type, jax.tree.leaves(trees)))))


@functools.cache  # Every fit asks dozens of times.
def _is_tracer(kind: type) -> bool:
    return issubclass(kind, jax.core.Tracer)


def at_top() -> bool:
    """Whether no transformation at all is under way."""
    return get_opaque_trace_state() == _TOP


def in_transformation() -> bool:
    """Under `jit` even constant arguments give traced results."""
    return not at_top() and is_traced(_identity(0))


_identity = jax.jit(lambda x: x)
with jax.core.eval_context():
    _TOP = get_opaque_trace_state()


def unmasked(name: str, value: Any) -> Any:
    """NumPy drops a mask without a word, and keeps whatever it hid."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        at = np.unravel_index(np.argmax(value.mask), value.shape)
        where = f"{name}{list(map(int, at))}" if at else name
        raise ValueError(f"{where} is masked: fill in the masked values, or drop their rows")
    return value


def real_array(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """Returns `value` as a NumPy array, or as a JAX one if it is traced."""
    array = jax.numpy.asarray(value) if is_traced(value) else np.asarray(unmasked(name, value))
    if not jax.numpy.can_cast(array.dtype, np.longdouble):
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array


def largest_value(dtype: Any) -> float:
    """The bound on inputs, which leaves room for sums of their squares."""
    return 1e15 if dtype == np.float32 else 1e50


def value_fault(value: Any, dtype: Any) -> str:
    """Says why a value beyond `largest_value` is refused."""
    if not np.isfinite(value):
        return f"is {value}; values must be finite"
    return f"is {value:g}, beyond the limit of {largest_value(dtype):g} for {dtype}; rescale it"


def finite_array(name: str, value: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """Returns `value` in `dtype`. Unless it is traced, NaN and huge entries are refused."""
    array = real_array(name, value, shape)
    if not is_traced(array) and array.size:
        limit = largest_value(dtype)
        if not (-limit <= float(array.min()) and float(array.max()) <= limit):
            at = int(np.argmin(np.abs(array.astype(np.float64)) <= limit))
            where = f"{name}{list(map(int, np.unravel_index(at, shape)))}" if shape else name
            raise ValueError(f"{where} {value_fault(array.flat[at], dtype)}")
    return array.astype(dtype)


def non_negative(name: str, value: Any, dtype: Any) -> Any:
    """Returns a scalar in `dtype`. Unless it is traced, it must be finite and at least zero."""
    if isinstance(value, float) and 0 <= value <= largest_value(dtype):
        return np.array(value, dtype)
    scalar = finite_array(name, value, (), dtype)
    if not is_traced(scalar) and scalar < 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return scalar


def non_negative_array(name: str, value: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """The same for a vector."""
    array = finite_array(name, value, shape, dtype)
    if not is_traced(array) and array.min() < 0:
        at = np.argmax(array < 0)
        raise ValueError(f"{name}[{at}] is {array[at]}; {name} must not be negative")
    return array


def count(name: str, value: Any, minimum: int = 0) -> Any:
    """Returns a whole number, traced or not. A float such as 1e6 is taken if it is whole."""
    if is_traced(value):
        if value.shape or not np.issubdtype(value.dtype, np.integer):
            raise TypeError(f"{name} must be an integer scalar, not {value.aval}")
        return value
    number = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(number, numbers.Real) or number % 1 != 0 or number < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(float(number)) if isinstance(number, float) else number
