"""Streams LIBSVM text into a converted file."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files import blocks, kinds
from sagapp_jax._files.replacing import write_as
from sagapp_jax._files.rows import MAX_INDEX, Rows
from sagapp_jax._files.store import Writer
from sagapp_jax._files.stream import Reader

_Path = str | os.PathLike[str]


def convert(sources: Sequence[_Path], target: _Path, **options: Any) -> None:
    """Writes the rows of all the sources, in order. The options are those of a `Reader`."""
    reader = Reader(**options)
    with writing(sources, target) as writer:
        pieces = (_piece(rows) for source in sources for rows in reader.rows(source))
        for block in blocks.pack(pieces):
            writer.add(block)
        writer.finish(reader.width(sources[0]), reader.base)


def _piece(rows: Rows) -> tuple[sp.csr_matrix, np.ndarray]:
    parts = rows.values, rows.indices, np.pad(rows.ends, (1, 0)).astype(np.int32)
    return sp.csr_matrix(parts, (rows.labels.size, MAX_INDEX + 1)), rows.labels


@contextlib.contextmanager
def writing(sources: Sequence[_Path], target: _Path, of_table: bool = False) -> Iterator[Writer]:
    """Checks the files, and opens the target, which appears whole or not at all."""
    name = os.fsdecode(target)
    if not sources:
        raise ValueError("there is nothing to convert")
    for status in [os.stat(source) for source in sources]:  # A missing one is reported at once.
        if os.path.exists(target) and os.path.samestat(status, os.stat(target)):
            raise ValueError(f"{name} is both a source and the target")
    if os.path.exists(target) and not (os.path.isfile(target) or os.path.isdir(target)):
        raise ValueError(f"{name} is a pipe or a device, but a converted file must be a plain one")
    with write_as(kinds.CONVERTED, target) as file:
        writer = Writer(file, of_table)
        with writer.archive:
            yield writer
