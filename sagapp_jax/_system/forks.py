"""Refuses to fit in a process that was forked after JAX had started.

A fork copies none of JAX's threads, so the child would wait on them for ever.
"""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

_FORKED_WITHOUT_EXEC = 0x40  # Among Linux's flags of a process.


def check_not_forked() -> None:
    """Raises if this process has inherited a running JAX. It does not touch JAX itself."""
    if _inherited:
        raise RuntimeError(
            "this process was forked after JAX had started, and JAX would hang in it. Start "
            "workers with spawn, as in multiprocessing.get_context('spawn').Pool(), or fork them "
            "before the first use of JAX"
        )


def _backends() -> Any:
    """JAX's own accessors would start them, or wait for a lock that the fork has copied."""
    return getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", {})


def _forked_before_import() -> bool:
    """On Linux, a forked process that has a CPU back end but none of its threads inherited it."""
    if "cpu" not in _backends():
        return False
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        threads = list(Path("/proc/self/task").iterdir())
    except OSError:
        return False
    for thread in threads:
        with contextlib.suppress(OSError):  # It may have ended.
            if b"XLA" in (thread / "comm").read_bytes():
                return False
    return bool(flags & _FORKED_WITHOUT_EXEC)


def _note_fork() -> None:
    global _inherited
    _inherited = bool(_backends())


_inherited = _forked_before_import()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
