"""A folder of the user's own, which keeps what is slow to make from one process to the next.

Its files are code. So nothing is read that another user could have written, and each file carries a
digest of its key and its content. No fault raises an error: the caller then makes the thing again.
"""

import contextlib
import hashlib
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

MOST_BYTES = 2**28
_OURS = re.compile(r"[0-9a-f]{64}\.program(\.[0-9a-f]{16})?")  # With a suffix, it is a draft.
_PACKAGE, _IMPORTED = Path(__file__).parents[1], time.time()


def code() -> str | None:
    """A digest of the package's Python. None if that has changed under this process, which may
    then run any mixture of the old and the new."""
    digest = hashlib.sha256()
    try:
        paths = sorted(_sources(str(_PACKAGE)))
        for path in paths:
            with open(path, "rb", buffering=0) as file:
                digest.update(hashlib.sha256(file.read()).digest())
                if os.fstat(file.fileno()).st_ctime > _IMPORTED:
                    return None
    except OSError:
        return None
    return digest.hexdigest() if paths else None


def _sources(folder: str) -> Iterator[str]:
    for entry in os.scandir(folder):
        if entry.name.endswith(".py"):
            yield entry.path
        elif entry.is_dir() and entry.name not in ("__pycache__", "_cpp"):
            yield from _sources(entry.path)


def read(key: str) -> bytes | None:
    with contextlib.suppress(OSError), _folder() as folder:
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        with _private(os.open(_name(key), flags, dir_fd=folder)) as file:
            whole = os.read(file, min(os.fstat(file).st_size, MOST_BYTES))
            with contextlib.suppress(OSError):  # A read-only folder still serves.
                os.utime(file)
        if whole[:32] == _seal(key, content := whole[32:]):
            return content
    return None


def write(key: str, content: bytes) -> None:
    """The files that have gone unused the longest make room."""
    with contextlib.suppress(OSError), _folder() as folder:
        draft = f"{_name(key)}.{os.urandom(8).hex()}"
        try:
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with open(os.open(draft, flags, 0o600, dir_fd=folder), "wb") as file:
                file.write(_seal(key, content) + content)
            os.replace(draft, _name(key), src_dir_fd=folder, dst_dir_fd=folder)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(draft, dir_fd=folder)
        _prune(folder)


def _prune(folder: int) -> None:
    files, room = [], MOST_BYTES
    for name in filter(_OURS.fullmatch, os.listdir(folder)):
        with contextlib.suppress(FileNotFoundError):  # Another process may be pruning too.
            status = os.lstat(name, dir_fd=folder)
            files.append((status.st_mtime, status.st_size, name))
    for _, size, name in sorted(files, reverse=True):
        if (room := room - size) < 0:
            with contextlib.suppress(OSError):
                os.unlink(name, dir_fd=folder)


def _name(key: str) -> str:
    return f"{hashlib.sha256(key.encode()).hexdigest()}.program"


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(_name(key).encode() + content).digest()


def _folder() -> contextlib.AbstractContextManager[int]:
    """Files are reached through its descriptor, so it cannot be swapped after the check."""
    base = os.environ.get("XDG_CACHE_HOME", "")
    base = base if os.path.isabs(base) else os.path.expanduser("~/.cache")
    if not (os.path.isabs(base) and hasattr(os, "geteuid")):
        raise PermissionError("there is no home, or the system has no owners to check")
    path = os.environ.get("SAGAPP_CACHE_DIR") or os.path.join(base, "sagapp-jax")
    os.makedirs(path, 0o700, exist_ok=True)
    return _private(os.open(path, os.O_RDONLY | os.O_DIRECTORY))


@contextlib.contextmanager
def _private(descriptor: int) -> Iterator[int]:
    try:
        status = os.fstat(descriptor)
        if status.st_uid != os.geteuid() or status.st_mode & 0o022:
            raise PermissionError("another user could have written it")
        yield descriptor
    finally:
        os.close(descriptor)
