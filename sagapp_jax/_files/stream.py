"""Streams the rows of LIBSVM files in order, parsing a few blocks ahead on other threads."""

import operator
import os
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from sagapp_jax._files import native_parser, python_parser, text
from sagapp_jax._files.ahead import map_ahead
from sagapp_jax._files.filler import Allowance
from sagapp_jax._files.rows import MAX_INDEX, FormatError, Rows
from sagapp_jax._system import libraries

_NO_LABEL = re.compile(rb"(?<![^\r\n])(?=[ \t]*(?:\d+|qid):)")


class Reader:
    """Reads files that share an index base and a width, which it finds from the indices seen.

    The options are those of `load_libsvm`, a cap on threads, and a call for each block of rows.
    """

    def __init__(
        self,
        n_features: int | None = None,
        zero_based: bool | Literal["auto"] = "auto",
        threads: int | None = None,
        count_rows: Callable[[int], object] = lambda rows: None,
    ) -> None:
        if zero_based not in (True, False, "auto"):
            raise ValueError(f"zero_based must be True, False or 'auto', not {zero_based!r}")
        if n_features is not None and not 0 <= operator.index(n_features) <= MAX_INDEX + 1:
            raise ValueError(f"n_features must be from 0 to {MAX_INDEX + 1}, not {n_features}")
        self.base = 1 if zero_based == "auto" or not zero_based else 0
        highest = MAX_INDEX if n_features is None else int(n_features) - 1 + self.base
        self._bounds = 0 if zero_based else 1, min(highest, MAX_INDEX)
        self._width, self._greatest = n_features, -1
        self._library, self._count_rows = libraries.load("reader"), count_rows
        self._threads = threads if self._library else 1

    def rows(self, path: str | os.PathLike[str], to_predict: bool = False) -> Iterator[Rows]:
        """Yields a block at a time, and raises ValueError for the file's first fault.

        A file `to_predict` may be empty. A block of it in which a row has no label has only NaN.
        """

        def parse(block: bytes) -> tuple[bytes, Rows | None, int]:
            rows, unlabelled = self._parse_natively(block), 0
            if rows is None and to_predict:
                block, unlabelled = _NO_LABEL.subn(b"0 ", block)
                rows = self._parse_natively(block)
            return block, rows, unlabelled

        if not self._library:
            libraries.warn_missing()
        name, line, count, warned, allowance = os.fsdecode(path), 1, 0, False, Allowance()
        with text.open_input(path) as file:
            try:
                for block, rows, unlabelled in map_ahead(parse, text.blocks(file), self._threads):
                    rows = rows or python_parser.parse(block, *self._bounds)
                    if unlabelled:
                        rows.labels[:] = np.nan
                    allowance.spend(block, rows.lines, rows.labels.size + rows.values.size)
                    if rows.first_repeat is not None and not warned:
                        warned = True
                        warnings.warn(
                            f"{name}, line {line + rows.first_repeat}: an index is repeated; here "
                            "and on any later line, its values are added",
                            stacklevel=4,
                        )
                    line, count = line + rows.lines, count + rows.labels.size
                    self.base = int(rows.indices.min(initial=self.base))
                    self._greatest = int(rows.indices.max(initial=self._greatest))
                    self._count_rows(rows.labels.size)
                    yield rows
            except FormatError as error:
                raise error.located(name, line) from None
        if not (count or to_predict):
            raise ValueError(f"{name}: the file holds no rows")

    def width(self, path: str | os.PathLike[str]) -> int:
        width = max(self._greatest + 1 - self.base, 0)
        if self._width is not None and width > self._width:
            raise ValueError(
                f"{os.fsdecode(path)}: the indices run from 0 to {self._greatest}, which is more "
                f"columns than n_features={self._width}"
            )
        return width if self._width is None else int(self._width)

    def _parse_natively(self, block: bytes) -> Rows | None:
        return native_parser.parse(self._library, block, *self._bounds) if self._library else None
