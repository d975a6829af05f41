"""The processors: how many threads to use by default, and what code they can run."""

import functools
import itertools
import platform


@functools.cache  # It reads several files, and every solve asks.
def usable_cores() -> int:
    """How many cores this process may run on, or its container's CPU quota if that is fewer."""
    import loky  # It is slow to import, and not every command needs it.

    return loky.cpu_count()


def model() -> str:
    """Differs between processors that have different instructions. Without Linux's list of those,
    it names the machine."""
    fields = "vendor_id", "model", "flags", "Features", "CPU implementer", "CPU part", "isa"
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as file:
            lines = [x for x in itertools.takewhile(str.strip, file) if x.startswith(fields)]
    except OSError:
        lines = []
    return platform.machine() + ("".join(lines) or platform.node())
