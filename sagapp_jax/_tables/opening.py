"""Opens any table: a frame, a Parquet file, or text."""

import contextlib
import os
import tempfile
from collections.abc import Collection, Iterator
from typing import Any

from sagapp_jax._files import text
from sagapp_jax._files.rows import FormatError
from sagapp_jax._tables import delimited, typed
from sagapp_jax._tables.frames import library_of
from sagapp_jax._tables.source import Source


@contextlib.contextmanager
def opened(source: Any, known: Collection[str], has_header: bool | None) -> Iterator[Source]:
    """A file is known by its content. `known` are names that help to find its header."""
    if library_of(source):
        yield typed.open_frame(source)
        return
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"expected a path, or a table of pandas, Polars or Arrow, not {type(source).__name__}"
        )
    name = os.fsdecode(source)
    with text.open_input(source) as file, contextlib.ExitStack() as stack:
        try:
            head, chunks = text.unpacked(file)
            if not text.is_parquet(head):
                table = delimited.open_text(name, text.lines_of(head, chunks), known, has_header)
            elif file.seekable() and os.pread(file.fileno(), 4, 0) == head[:4]:
                table = typed.open_parquet(name, file)
            else:  # Its index is at the end, which a pipe or an archive gives last.
                copy = stack.enter_context(tempfile.TemporaryFile())
                copy.writelines(chunks)
                table = typed.open_parquet(name, copy)
        except FormatError as error:
            raise error.located(name) from None
        yield table
