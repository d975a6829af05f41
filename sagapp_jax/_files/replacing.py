"""Every output is written through here, so that it replaces only a file of its own kind."""

import contextlib
import io
import os
from collections.abc import Iterator
from typing import Any, BinaryIO, cast

from sagapp_jax._files import stamps
from sagapp_jax._files.atomic import check_writable, is_stream, write_atomically
from sagapp_jax._files.kinds import Kind


@contextlib.contextmanager
def write_as(kind: Kind, path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Writes atomically, or raises ValueError if a file of another kind would be lost.

    An output that looks like data may find its very content there, unstamped. That file stays.
    """
    if not _is_foreign(kind, path):
        with write_atomically(path, kind.is_private) as file:
            yield file
        if kind.looks_like_data and not is_stream(path):
            stamps.stamp(path)
    elif kind.looks_like_data:
        with open(path, "rb") as earlier, _Comparer(earlier, _refusal(kind, path)) as comparer:
            yield cast(BinaryIO, comparer)
            if earlier.read(1):
                raise _refusal(kind, path)
    else:
        raise _refusal(kind, path)


def check_replaceable(kind: Kind, path: str | os.PathLike[str]) -> None:
    """Raises what `write_as` would, as far as that is known with no content. It changes nothing."""
    check_writable(path)
    if not kind.looks_like_data and _is_foreign(kind, path):
        raise _refusal(kind, path)


def _is_foreign(kind: Kind, path: str | os.PathLike[str]) -> bool:
    if not os.path.isfile(path) or is_stream(path) or not os.path.getsize(path):
        return False
    with open(path, "rb") as file:
        return not (kind.recognises(file) or (kind.looks_like_data and stamps.is_stamped(file)))


def _refusal(kind: Kind, path: str | os.PathLike[str]) -> ValueError:
    return ValueError(
        f"{os.fsdecode(path)}: not {kind.name}, so it is left as it is: {kind.advice}"
    )


class _Comparer(io.RawIOBase):
    """Writes nothing, and raises at the first byte that the earlier file does not have."""

    def __init__(self, earlier: BinaryIO, refusal: ValueError) -> None:
        self._earlier, self._refusal = earlier, refusal

    def write(self, content: Any) -> int:
        if self._earlier.read(len(content)) != content:
            raise self._refusal
        return len(content)
