"""Marks a file as ours where its content has no room for a mark, as in a column of predictions.

The mark is a checksum in the last digits of the time of modification. Unlike an extended attribute
it needs no more than a fine clock, and any later write removes it.
"""

import contextlib
import os
import zlib
from typing import BinaryIO

_TICK = 100  # In nanoseconds. NTFS and SMB keep nothing finer.
_SPAN = 10**6 * _TICK  # A stamp turns the time back by less than this.


def stamp(path: str | os.PathLike[str]) -> None:
    """Does nothing if the system refuses."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        status = os.fstat(file.fileno())
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns - _excess(file)))


def is_stamped(file: BinaryIO) -> bool:
    return _excess(file) == 0


def _excess(file: BinaryIO) -> int:
    """How far the file's time is past the last one that would be its stamp."""
    status = os.fstat(file.fileno())
    file.seek(0)
    checksum = zlib.crc32(b"%d %s" % (status.st_size, file.read(4096)))
    return (status.st_mtime_ns - checksum * _TICK) % _SPAN
