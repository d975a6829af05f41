"""The memory limit that Linux's control groups, v1 or v2, put on this process."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_limit() -> float:
    """In bytes, or infinity."""
    words = []
    for group in _groups():
        words += [_read(group / name) for name in ("memory.max", "memory.limit_in_bytes")]
        # Version 1 also tells of the ancestors that a container hides.
        words += re.findall(r"hierarchical_memory_limit (\d+)", _read(group / "memory.stat"))
    return min((int(word) for word in words if word.isdecimal()), default=math.inf)


def _groups() -> Iterator[Path]:
    """The folders of the process's own group and of its ancestors, whose limits bind it too."""
    paths = {}
    for names, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _read(_PROCESS / "cgroup"), re.M):
        if not names or "memory" in names.split(","):
            paths["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, point, kind, options in re.findall(mounts, _read(_PROCESS / "mountinfo"), re.M):
        if kind not in paths or (kind == "cgroup" and "memory" not in options.split(",")):
            continue
        # A mount shows only what is below its root, which may leave this process out.
        if paths[kind].is_relative_to(root := _unescaped(root)):
            own = paths[kind].relative_to(root)
            if ".." not in own.parts:
                yield from (Path(_unescaped(point), group) for group in (own, *own.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""
