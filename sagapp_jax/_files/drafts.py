"""Temporary files and folders that do not pile up, even if their process is killed."""

import contextlib
import os
import secrets
import shutil
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl


@contextlib.contextmanager
def draft_of(target: Path, *, folder: bool = False, mode: int = 0o600) -> Iterator[Path]:
    """Makes an empty file or folder beside `target`, and removes it when the block ends.

    It is locked meanwhile. So a draft of this target that is not locked has lost its process, and
    is removed first.
    """
    prefix = f".sagapp-{zlib.crc32(os.fsencode(target.name)):08x}-"
    with contextlib.suppress(OSError):
        for name in os.listdir(target.parent):
            if name.startswith(prefix):
                with _lock(target.with_name(name), alone=True) as abandoned:
                    if abandoned:
                        _remove(target.with_name(name))
    draft = target.with_name(f"{prefix}{secrets.token_hex(8)}.tmp")
    try:
        draft.mkdir(0o700) if folder else draft.touch(mode, exist_ok=False)
        with _lock(draft, alone=False):
            yield draft
    finally:
        _remove(draft)


@contextlib.contextmanager
def _lock(path: Path, *, alone: bool) -> Iterator[bool]:
    """Yields whether it got the lock, which some file systems never give."""
    with contextlib.ExitStack() as stack:
        held = False
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                # NFS gives a sole lock only to a writer.
                access = os.O_WRONLY if alone and path.is_file() else os.O_RDONLY
                descriptor = os.open(path, access | os.O_NONBLOCK)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
                held = True
        yield held


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
