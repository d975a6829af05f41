"""Chooses a back end for each primitive. Everything above this module is written once."""

from collections.abc import Callable
from typing import Any

import jax

from sagapp_jax import _checks, _library
from sagapp_jax._cores import usable_cores
from sagapp_jax._primitives import native, plain
from sagapp_jax._pytree import Pytree, static


class Backend(Pytree):
    """The primitives of `plain`, as methods that run on the chosen back end."""

    name: str = static()
    threads: int = static()

    def __getattr__(self, primitive: str) -> Callable[..., Any]:
        if primitive not in plain.__all__:
            raise AttributeError(primitive)
        portable, compiled = (
            getattr(plain, primitive),
            getattr(native.Native(self.threads), primitive),
        )
        if self.name != "auto":
            return compiled if self.name == "native" else portable
        return lambda *args: jax.lax.platform_dependent(*args, cpu=compiled, default=portable)


def choose(name: str, threads: int | None, lowered_later: bool) -> Backend:
    """Checks the user's choice.

    "auto" is settled here if the program will run at once on the CPU, which spares tracing both
    back ends. Otherwise it is left for when the program is lowered for its platform.
    """
    if name not in ("auto", "native", "jax"):
        raise ValueError(f"backend must be 'auto', 'native' or 'jax', not {name!r}")
    if _checks.is_traced(threads):
        raise TypeError("threads must be known when compiling, and cannot be traced")
    threads = usable_cores() if threads is None else _checks.count("threads", threads, minimum=1)
    if name != "jax" and not native.available():
        if name == "native":
            raise RuntimeError("the native back end is not built: reinstall with a C++20 compiler")
        _library.warn_missing()
        name = "jax"
    if name == "auto" and not lowered_later and jax.default_backend() == "cpu":
        name = "native"
    return Backend(name, threads)
