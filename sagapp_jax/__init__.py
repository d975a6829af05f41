"""Variance-reduced solvers with stochastic batch size (SAGA++) for sparse linear models."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sagapp_jax._files.libsvm import load_libsvm as load_libsvm

# Names load on first use, so that the command's help and the reader do not wait for JAX.
_HOMES = {
    "load_libsvm": "_files.libsvm",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
