"""Writes files that appear whole or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sagapp_jax._files.drafts import draft_of

# How the system refuses to replace a mounted file, or to change a folder that is not ours.
_FIXED_IN_PLACE = (errno.EBUSY, errno.EXDEV, errno.EPERM, errno.EACCES, errno.EROFS)


@contextlib.contextmanager
def write_atomically(path: str | os.PathLike[str], private: bool = False) -> Iterator[BinaryIO]:
    """Opens a file that replaces `path` when the block ends well, and vanishes otherwise.

    A link is followed, and an earlier file's permissions are kept, unless the file is to be
    `private` to its owner. A device, a pipe or an open descriptor cannot be replaced, so it is
    written directly. Nor can a file that is mounted, or is in a read-only folder: it is
    overwritten, once the new content is whole.
    """
    with _blame(path):
        _check_target(path)
        if is_stream(path):
            descriptor = standard_descriptor(path)
            with open(os.dup(descriptor), "wb") if descriptor else open(path, "ab") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        if private:
            with contextlib.suppress(OSError):  # No earlier file, or no permissions here.
                target.chmod(0o600)
        with _draft_for(target, 0o600 if private else 0o666) as draft:
            beside = draft.parent == target.parent
            with open(draft, "wb") as file:
                with contextlib.suppress(OSError):
                    inherits = beside and not private
                    draft.chmod(stat.S_IMODE(target.stat().st_mode) if inherits else 0o600)
                yield file
                file.flush()
                os.fsync(file.fileno())
            if not (beside and _replaced(target, draft)):
                _overwrite(target, draft)
        _sync_folder(target.parent)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raises the OSError that opening `path` with `write_atomically` would, and changes nothing."""
    with _blame(path):
        _check_target(path)
        if not is_stream(path):
            with _draft_for(Path(os.path.realpath(path))):
                pass


def standard_descriptor(path: str | os.PathLike[str]) -> int | None:
    """Returns 1 or 2 if `path` is where this process's standard output or error goes."""
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


@contextlib.contextmanager
def _draft_for(target: Path, mode: int = 0o600) -> Iterator[Path]:
    """Beside `target`, or among the system's temporary files if only `target` can be written."""
    with contextlib.ExitStack() as stack:
        try:
            draft = stack.enter_context(draft_of(target, mode=mode))
        except OSError as error:
            if error.errno not in _FIXED_IN_PLACE or not target.is_file():
                raise
            draft = stack.enter_context(draft_of(Path(tempfile.gettempdir(), target.name)))
        yield draft


def _replaced(target: Path, draft: Path) -> bool:
    try:
        draft.replace(target)
    except OSError as error:
        if error.errno not in _FIXED_IN_PLACE:
            raise
        return False
    return True


def _overwrite(target: Path, draft: Path) -> None:
    """Meanwhile the draft has a name that nothing cleans up, so that it outlasts a failure."""
    kept = draft.rename(draft.with_name(f"{target.name[:50]}.{secrets.token_hex(4)}.kept"))
    try:
        with open(kept, "rb") as source, open(os.open(target, os.O_WRONLY), "wb") as file:
            _reserve(file.fileno(), kept.stat().st_size)
            shutil.copyfileobj(source, file)
            file.truncate()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}; the new content is kept as {kept}") from None
    kept.unlink()


def _reserve(descriptor: int, size: int) -> None:
    """Finds a full disk while the earlier content is still whole, on file systems that can."""
    earlier = os.fstat(descriptor).st_size
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            os.ftruncate(descriptor, earlier)
            raise


def _check_target(path: str | os.PathLike[str]) -> None:
    if os.path.isdir(path) or not os.path.basename(path):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    try:
        os.stat(path)
    except FileNotFoundError:
        return
    if not standard_descriptor(path) and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether writing adds to what is there, and replaces nothing."""
    return os.path.exists(path) and (
        not os.path.isfile(path)
        or standard_descriptor(path) is not None
        or os.path.dirname(os.path.abspath(path)) in ("/dev/fd", "/proc/self/fd")
    )


def _sync_folder(folder: Path) -> None:
    """Makes the rename outlast a power cut, on file systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def _blame(path: str | os.PathLike[str]) -> Iterator[None]:
    """Makes errors name the caller's path, and not the draft or nothing."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
