"""The default number of threads, for the reader and the solver alike."""

import functools


@functools.cache  # It reads several files, and every solve asks.
def usable_cores() -> int:
    """How many cores this process may run on, or its container's CPU quota if that is fewer."""
    import loky  # It is slow to import, and not every command needs it.

    return loky.cpu_count()
