"""Streams the rows of a LIBSVM file in order, parsing a few blocks ahead on other threads."""

import os
import re
import warnings
from collections.abc import Iterator

import numpy as np

from sagapp_jax._files import native_parser, python_parser, text
from sagapp_jax._files.ahead import map_ahead
from sagapp_jax._files.filler import Allowance
from sagapp_jax._files.rows import MAX_INDEX, FormatError, Rows
from sagapp_jax._system import libraries

_NO_LABEL = re.compile(rb"(?<![^\r\n])(?=[ \t]*(?:\d+|qid):)")


def stream_rows(
    path: str | os.PathLike[str],
    *,
    lowest: int = 0,
    highest: int = MAX_INDEX,
    threads: int | None = None,
    needs_labels: bool = True,
) -> Iterator[Rows]:
    """Yields the file's rows a block at a time. Raises ValueError for its first fault.

    Unless it `needs_labels`, a block in which a row has none gets NaN for all of them.
    """
    name = os.fsdecode(path)
    library = libraries.load("reader")
    if library is None:
        libraries.warn_missing()
        threads = 1

    def parse_natively(block: bytes) -> Rows | None:
        return native_parser.parse(library, block, lowest, highest) if library else None

    def parse(block: bytes) -> tuple[bytes, Rows | None, int]:
        rows, unlabelled = parse_natively(block), 0
        if rows is None and not needs_labels:
            block, unlabelled = _NO_LABEL.subn(b"0 ", block)
            rows = parse_natively(block)
        return block, rows, unlabelled

    line, warned, allowance = 1, False, Allowance()
    with text.open_input(path) as file:
        try:
            for block, rows, unlabelled in map_ahead(parse, text.blocks(file), threads):
                rows = rows or python_parser.parse(block, lowest, highest)
                if unlabelled:
                    rows.labels[:] = np.nan
                allowance.spend(block, rows.lines, rows.labels.size + rows.values.size)
                if rows.first_repeat is not None and not warned:
                    warned = True
                    warnings.warn(
                        f"{name}, line {line + rows.first_repeat}: an index is repeated; here and "
                        "on any later line, its values are added",
                        stacklevel=4,
                    )
                line += rows.lines
                yield rows
        except FormatError as error:
            raise error.located(name, line) from None
