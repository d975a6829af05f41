"""Keeps the command's compiled programs between runs, with JAX's persistent cache."""

import contextlib
import os
import sys
import warnings
from pathlib import Path
from typing import Any

_MOST_FILES = 200
_FAULT = "persistent compilation cache entry"


def enable() -> None:
    """Must come before JAX is imported. The user's own settings for JAX's cache hold."""
    if "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (home if home.is_absolute() else Path.home() / ".cache") / "sagapp-jax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The files are code, so nobody else may be able to write them.
        status = folder.stat()
        if status.st_uid != os.getuid() or status.st_mode & 0o022:
            return
    except (OSError, RuntimeError, AttributeError):
        return
    _prune(folder, _MOST_FILES)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    show = warnings.showwarning

    def show_others(message: Any, *rest: Any) -> None:
        """JAX compiles a program whose file is damaged, but never replaces the file."""
        _prune(folder, 0) if _FAULT in str(message) else show(message, *rest)

    warnings.showwarning = show_others  # type: ignore[assignment]


def _prune(folder: Path, kept: int) -> None:
    with contextlib.suppress(OSError):  # Another run may be doing the same.
        files = sorted(folder.glob("jit*"), key=lambda file: -file.stat().st_mtime)
        for file in files[kept:]:
            file.unlink()
