"""Checks and samples a JAX array where it lies, so that a problem can hold it with no copy."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sagapp_jax._data import ingest
from sagapp_jax._rules import checks
from sagapp_jax._tracing.programs import program


def is_held(X: Any) -> bool:
    """Whether it is an array of floats that is traced or on one device, of a dtype that JAX has."""
    if not (isinstance(X, Array) and jnp.issubdtype(X.dtype, np.floating)):
        return False
    alone = checks.is_traced(X) or len(X.sharding.device_set) == 1
    return alone and jax.dtypes.canonicalize_dtype(X.dtype) == X.dtype


def viewed(X: Any) -> Any:
    """NumPy's view of the same memory if there is one, which needs no program. Otherwise X."""
    if not isinstance(X, Array) or checks.is_traced(X) or X.dtype.itemsize < 4:
        return X
    return np.asarray(X) if [each.platform for each in X.devices()] == ["cpu"] else X


def take(X: Any, taken: np.ndarray) -> np.ndarray:
    """A few rows of an array that is at hand, on the host."""
    if isinstance(X := viewed(X), np.ndarray):
        return X[taken]
    return fetched(_take, X, jax.device_put(taken.astype(np.int32)))


@program
def _take(X: Array, taken: Array) -> Array:
    return X[taken].astype(np.float32 if X.dtype.itemsize < 4 else X.dtype)


def fetched(function: Any, *args: Any) -> Any:
    """Runs a program at once, even within a transformation, and brings its results to the host."""
    with jax.core.eval_context():
        return jax.device_get(function(*args))


def check_values(X: Array, dtype: np.dtype) -> None:
    """Also for an array that is spread over a mesh."""
    if checks.is_traced(X):
        return
    if isinstance(view := viewed(X), np.ndarray) and view.dtype == dtype and ingest.is_clean(view):
        return
    if (fault := fetched(_first_fault, X, dtype.name))[0]:
        _, row, column, value = fault
        raise ValueError(f"X at row {row}, column {column} {checks.value_fault(value, dtype)}")


@functools.partial(program, static_argnames="dtype")
def _first_fault(X: Array, dtype: str) -> tuple[Array, ...]:
    bad = ~(jnp.abs(X.astype(dtype)) <= checks.largest_value(np.dtype(dtype)))
    row = jnp.argmax(jnp.any(bad, axis=1))
    values = jnp.sum(jnp.where(jnp.arange(len(X))[:, None] == row, X.astype(dtype), 0), axis=0)
    column = jnp.argmax(~(jnp.abs(values) <= checks.largest_value(np.dtype(dtype))))
    return (
        jnp.any(bad),
        row,
        column,
        jnp.sum(jnp.where(jnp.arange(values.size) == column, values, 0)),
    )
