"""Finds the compiled libraries, and says once when they are missing."""

import ctypes
import functools
import importlib.metadata
import os
import warnings
from collections.abc import Iterator
from pathlib import Path


def _folders() -> Iterator[Path]:
    yield Path(__file__).parents[1]
    # An editable install, or a checkout that shadows an install, keeps its libraries elsewhere.
    for distribution in importlib.metadata.distributions(name="sagapp-jax"):
        yield Path(str(distribution.locate_file("sagapp_jax")))


@functools.cache
def load(name: str) -> ctypes.CDLL | None:
    """Returns the library `name` ("kernels" or "reader"), or None if it cannot be used."""
    for folder in _folders():
        path = folder / f"libsagapp_{name}.so"
        if path.exists():
            try:
                return ctypes.CDLL(str(path))
            except OSError:
                continue
    return None


def stamp(name: str) -> tuple[int, int] | None:
    """Tells one build of a library from another."""
    if (library := load(name)) is None:
        return None
    status = os.stat(library._name)
    return status.st_size, status.st_mtime_ns


@functools.cache
def warn_missing() -> None:
    """Warns, once in a process, that a slower path stands in for the native one."""
    warnings.warn(
        "sagapp-jax has no usable native libraries, so the slower plain JAX back end and Python "
        "reader are in use. Install a C++20 compiler, then reinstall with `pip install -v`.",
        RuntimeWarning,
        stacklevel=3,
    )
