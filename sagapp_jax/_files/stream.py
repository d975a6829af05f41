"""Streams the rows of a LIBSVM file in order, parsing a few blocks ahead on other threads."""

import collections
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from sagapp_jax import _library
from sagapp_jax._cores import usable_cores
from sagapp_jax._files import native_parser, python_parser, text
from sagapp_jax._files.filler import Allowance
from sagapp_jax._files.rows import MAX_INDEX, FormatError, Rows

# One thread reads and gathers for all the others, and cannot keep more than this busy.
_MAX_THREADS = 8


def stream_rows(
    path: str | os.PathLike[str],
    *,
    lowest: int = 0,
    highest: int = MAX_INDEX,
    threads: int | None = None,
) -> Iterator[Rows]:
    """Yields the file's rows a block at a time. Raises ValueError for its first fault."""
    name = os.fsdecode(path)
    library = _library.load("reader")
    if library is None:
        _library.warn_missing()
        threads = 1

    def parse_natively(block: bytes) -> Rows | None:
        return native_parser.parse(library, block, lowest, highest) if library else None

    line, warned, allowance = 1, False, Allowance()
    with text.open_input(path) as file:
        try:
            for block, rows in _parse_ahead(
                parse_natively, text.blocks(file), threads or usable_cores()
            ):
                rows = rows or python_parser.parse(block, lowest, highest)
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


def _parse_ahead(
    parse: Callable[[bytes], Rows | None], blocks: Iterator[bytes], threads: int
) -> Iterator[tuple[bytes, Rows | None]]:
    """Yields each block with its result, in order. A fault of `blocks` also waits for its turn."""
    if threads == 1:
        yield from ((block, parse(block)) for block in blocks)
        return
    threads = min(threads, _MAX_THREADS)
    pending: collections.deque[tuple[bytes, Future[Rows | None]]] = collections.deque()
    fault = None
    with ThreadPoolExecutor(threads) as pool:
        try:
            for block in blocks:
                pending.append((block, pool.submit(parse, block)))
                if len(pending) > 2 * threads:
                    oldest, result = pending.popleft()
                    yield oldest, result.result()
        except FormatError as error:
            fault = error
        yield from ((block, result.result()) for block, result in pending)
    if fault:
        raise fault
