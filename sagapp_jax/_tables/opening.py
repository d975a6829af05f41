"""Opens any table: a frame, a Parquet file, text, or a folder of such files."""

import contextlib
import functools
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from sagapp_jax._files import text
from sagapp_jax._files.rows import FormatError
from sagapp_jax._tables import arrow, delimited, typed
from sagapp_jax._tables.frames import library_of
from sagapp_jax._tables.source import Batch, Clues, Source


def name_of(table: Any) -> str:
    return typed.FRAME if library_of(table) else os.fsdecode(table)


def parts_of(table: Any, clues: Callable[[], Clues]) -> Iterator[Source]:
    """Opens each file of a folder in turn, or else the table itself. It skips an empty file."""
    if library_of(table):
        yield typed.open_frame(table)
        return
    if not isinstance(table, str | os.PathLike):
        raise TypeError(
            f"expected a path, or a table of pandas, Polars or Arrow, not {type(table).__name__}"
        )
    for path, keys in _files_in(Path(table)) if os.path.isdir(table) else [(table, {})]:
        with _opened(path, clues()) as source:
            if source.names:
                keys = {key: value for key, value in keys.items() if key not in source.names}
                source.names = [*source.names, *keys]
                source.batches = (
                    functools.partial(_with_keys, parse, keys) for parse in source.batches
                )
                yield source


def _files_in(folder: Path) -> Iterator[tuple[Any, dict[str, str]]]:
    """As Spark, Arrow and Polars write them. A folder such as year=2024 holds a column's value."""
    if (folder / "_delta_log").exists():
        raise ValueError(f"{folder} is a Delta table, whose files may hold deleted rows; export it")
    inner = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    shown = (path for path in inner if not any(re.match(r"\.|_[^=]*$", p) for p in path.parts))
    for path in sorted(shown, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), str(p))):
        pairs = (part.split("=", 1) for part in path.parts[:-1] if "=" in part)
        yield folder / path, {unquote(key): unquote(value) for key, value in pairs}


def _with_keys(parse: Callable[[], Batch], keys: dict[str, str]) -> Batch:
    batch = parse()
    values = (value.replace("__HIVE_DEFAULT_PARTITION__", "") for value in keys.values())
    more = [arrow.texts([v]).take(arrow.from_numpy(np.zeros(batch.rows, np.int8))) for v in values]
    return batch._replace(columns=batch.columns + more)


@contextlib.contextmanager
def _opened(path: Any, clues: Clues) -> Iterator[Source]:
    """A file is known by its content."""
    name = os.fsdecode(path)
    with text.open_input(path) as file, contextlib.ExitStack() as stack:
        try:
            head, chunks = text.unpacked(file)
            if not text.is_parquet(head):
                table = delimited.open_text(name, text.lines_of(head, chunks), clues)
            elif file.seekable() and os.pread(file.fileno(), 4, 0) == head[:4]:
                table = typed.open_parquet(name, file)
            else:  # Its index is at the end, which a pipe or an archive gives last.
                copy = stack.enter_context(tempfile.TemporaryFile())
                copy.writelines(chunks)
                table = typed.open_parquet(name, copy)
        except FormatError as error:
            raise error.located(name) from None
        yield table
