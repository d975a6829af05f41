"""The default number of threads, for the reader and the solver alike."""

import functools
import math
import os

from sagapp_jax._system import cgroups

_quota = functools.cache(cgroups.cpu_quota)  # It reads several files, and every solve asks.


def usable_cores() -> int:
    """How many cores this process may run on, or its CPU quota rounded up if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota()))
