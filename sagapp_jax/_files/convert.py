"""Streams LIBSVM text into a converted file."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files import blocks, kinds
from sagapp_jax._files.libsvm import Indexing
from sagapp_jax._files.replacing import write_as
from sagapp_jax._files.rows import MAX_INDEX
from sagapp_jax._files.store import Writer
from sagapp_jax._files.stream import stream_rows


def convert(
    sources: Sequence[str | os.PathLike[str]],
    target: str | os.PathLike[str],
    *,
    zero_based: bool | Literal["auto"] = "auto",
    n_features: int | None = None,
    threads: int | None = None,
    count_rows: Callable[[int], object] = lambda rows: None,
) -> None:
    """Writes the rows of all the sources, in order. They share one index base."""
    indexing = Indexing(zero_based, n_features)

    def pieces() -> Iterator[tuple[Any, np.ndarray]]:
        for source in sources:
            count = 0
            for rows in stream_rows(source, threads=threads, **indexing.bounds):
                indexing.see(rows.indices)
                count_rows(rows.labels.size)
                count += rows.labels.size
                parts = rows.values, rows.indices, np.pad(rows.ends, (1, 0)).astype(np.int32)
                yield sp.csr_matrix(parts, (rows.labels.size, MAX_INDEX + 1)), rows.labels
            if not count:
                raise ValueError(f"{os.fsdecode(source)}: the file holds no rows")

    with writing(sources, target) as writer:
        for block in blocks.pack(pieces()):
            writer.add(block)
        writer.finish(indexing.columns(os.fsdecode(sources[0])), indexing.base)


@contextlib.contextmanager
def writing(
    sources: Sequence[str | os.PathLike[str]],
    target: str | os.PathLike[str],
    of_table: bool = False,
) -> Iterator[Writer]:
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
