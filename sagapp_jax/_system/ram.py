"""How much memory things take. Refuses what cannot fit, before the system kills the process."""

import functools
import math
import os
import re
from typing import Any

from sagapp_jax._system import cgroups

_ARRAYS_FOR_EACH_COLUMN = 10
_ARRAYS_FOR_EACH_ROW = 4
LARGEST_COPY = 2**30  # Sweeps that would need a larger working copy take a few blocks at a time.


def parse_size(size: Any) -> int:
    """Bytes, from a number of them or from text such as "500M" or "1.5 GiB", in powers of 1024."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d\d?)?) ?(?:([kmgt])i?)?b?", str(size).strip().lower())
    if not match or (count := float(match[1]) * 1024 ** " kmgt".index(match[2] or " ")) < 1:
        raise ValueError(f"memory must be a size such as 500M or 2G, not {size!r}")
    return int(min(count, 2**62))


def working_copy(rows: Any, data: Any) -> Any:
    """The most bytes that native sweeps take for so many rows, which have `data` bytes."""
    return 64 * rows + data


@functools.cache
def _capacity() -> float:
    limits = [cgroups.memory_limit()]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)


def _state(shape: tuple[int, int], dtype: Any) -> int:
    return (_ARRAYS_FOR_EACH_ROW * shape[0] + _ARRAYS_FOR_EACH_COLUMN * shape[1]) * dtype.itemsize


def spare(shape: tuple[int, int], dtype: Any) -> int:
    """The budget for data if the user sets none: two thirds of what the state leaves."""
    left = _capacity() - 2 * _state(shape, dtype)
    return max(int(left * 2 / 3), 2**28) if math.isfinite(left) else 2**62


def check_room(needed: int, what: str, advice: str = "") -> None:
    """Raises if `what`, a plural, needs more bytes than this machine has."""
    if needed > _capacity():
        raise ValueError(
            f"{what} need at least {needed / 2**30:.1f} GiB of memory, but there are "
            f"{_capacity() / 2**30:.1f} GiB" + f". {advice}" * bool(advice)
        )


def check_fit(shape: tuple[int, int], dtype: Any, classes: int = 1, data: int = 0) -> None:
    """Raises if the solver's state, with `data` bytes more, would outgrow this machine's memory."""
    advice = "Look for a stray huge index, or drop the unused columns"
    check_room(_state((0, shape[1]), dtype), f"X has {shape[1]} columns, which", advice)
    which = f"{classes} classes on " * (classes > 1) + f"{shape[0]} rows and {shape[1]} columns"
    advice = "Set a lower memory budget" if data else ""
    check_room(classes * _state(shape, dtype) + data, which, advice)
