"""Reads CSV and its like. Arrow parses blocks of whole rows, and every cell comes as text."""

import functools
import itertools
import re
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from sagapp_jax._files.filler import Allowance
from sagapp_jax._files.rows import MAX_LINE_BYTES, FormatError
from sagapp_jax._tables import arrow
from sagapp_jax._tables.arrow import csv, pa, pc
from sagapp_jax._tables.layout import Layout, find_layout
from sagapp_jax._tables.records import (
    Record,
    count_lines,
    is_filler,
    records,
    whole_rows,
    with_doubled_quotes,
)
from sagapp_jax._tables.source import Batch, Clues, Source, quoted

# A batch has both, if it can, so that the work for each of its columns is worth a call.
BATCH_BYTES, BATCH_LINES = 2**23, 2**10
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_ENCODINGS = ("utf-8", "cp1252")  # UTF-16 has become UTF-8 already, to be cut into lines.
_UTF8_PAIR = re.compile(rb"[\xc2\xc3][\xa0-\xbf]|\xe2\x80")  # Accents, signs and quotes.


def open_text(name: str, blocks: Iterator[bytes], clues: Clues) -> Source:
    """Takes blocks of whole lines. A file with no rows has no names either."""
    pieces, allowance, line = _gathered(blocks), Allowance(), 1
    try:
        for block, lines in pieces:
            text = block.decode()
            if text.strip() and (layout := find_layout(text, clues)):
                break
            allowance.spend(block, lines, 0)
            line += lines
        else:
            return Source(name, [], iter(()), separator=",")
    except FormatError as error:
        raise error.located(name, line) from None
    above = re.match(rb"(?:[^\r\n]*+(?:\r\n|\r|\n)){%d}" % layout.first_line, block)
    first = block[above.end() if above else len(block) :], lines - layout.first_line
    parser = _Parser(name, layout, allowance, clues)
    batches = parser.batches(itertools.chain([first], pieces), line + layout.first_line)
    return Source(name, layout.names, batches, layout.has_header, layout.separator, layout.quoted)


def _gathered(blocks: Iterator[bytes]) -> Iterator[tuple[bytes, int]]:
    """Yields larger blocks, in UTF-8, each with its number of lines."""
    held: list[bytes] = []
    size = lines = 0
    try:
        for block in blocks:
            held.append(block if block.isascii() else _as_utf8(block))
            size, lines = size + len(block), lines + count_lines(block)
            if size >= MAX_LINE_BYTES or (size >= BATCH_BYTES and lines >= BATCH_LINES):
                yield b"".join(held), lines
                held, size, lines = [], 0, 0
    except FormatError as error:
        raise FormatError(str(error), None if error.line is None else lines + error.line) from None
    if held:
        yield b"".join(held), lines


def _as_utf8(block: bytes) -> bytes:
    import chardet  # It is slow to load, and ASCII does not need it.

    found = chardet.detect(block, max_bytes=len(block), include_encodings=_ENCODINGS)["encoding"]
    if found is None:
        raise FormatError("the file holds binary data, or text that must be saved as UTF-8 first")
    if found != "utf-8" and (pair := _UTF8_PAIR.search(block)):
        cause = "this line is UTF-8, but others are not; save the file in one encoding"
        raise FormatError(cause, count_lines(block[: pair.start()]))
    return block.decode(found, "replace").encode()


class _Parser:
    def __init__(self, name: str, layout: Layout, allowance: Allowance, clues: Clues) -> None:
        self._name, self._layout, self._allowance = name, layout, allowance
        self._keeps = clues.keeps_blank_rows
        self._refuses_totals = not (self._keeps and clues.follows_a_table)
        self._width = len(layout.names)
        self._keys = [str(place) for place in range(self._width)]
        self._as_text = csv.ConvertOptions(
            column_types=dict.fromkeys(self._keys, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        )

    def batches(
        self, pieces: Iterator[tuple[bytes, int]], line: int
    ) -> Iterator[Callable[[], Batch]]:
        rest, block, left = b"", b"", 0  # The lines of a row whose quote is still open.
        try:
            for block, lines in pieces:
                block = rest + with_doubled_quotes(block, self._layout.separator)
                lines += left
                end, regular = whole_rows(block, self._layout.separator)
                rest, left = block[end:], count_lines(block[end:])
                if end:
                    yield functools.partial(self._batch, block[:end], line, lines - left, regular)
                line += lines - left
                if len(rest) > MAX_LINE_BYTES:
                    break
            if b'"' in rest:
                first = count_lines(rest[: rest.index(b'"')])
                raise FormatError("a quote is never closed; the file may be cut short", first)
        except FormatError as error:
            raise error.located(self._name, line) from None
        last = block[-(2**16) :].decode(errors="ignore").rstrip("\r\n").splitlines()[-2:]
        if self._keeps and last == [self._layout.separator * (self._width - 1)] * 2:
            warnings.warn(
                f"{self._name} ends with lines of bare separators, which count as rows of blanks; "
                "remove them if a spreadsheet left them there",
                stacklevel=2,
            )

    def _batch(self, block: bytes, line: int, lines: int, regular: bool) -> Batch:
        columns = self._by_arrow(block) if regular else None
        if columns is None:
            cells = zip(*(row.cells for row in self._rows(block, line)), strict=True)
            columns = list(map(arrow.texts, list(cells) or [()] * self._width))
        rows = len(columns[0])
        filled = rows - min(column.null_count for column in columns)

        def place(row: int) -> str:
            return f"line {line + next(itertools.islice(self._rows(block, line), row, None)).line}"

        def account() -> None:
            try:
                self._allowance.spend(block, lines, filled * self._width)
            except FormatError as error:
                raise error.located(self._name) from None

        if self._refuses_totals and (total := _total(columns)):
            raise ValueError(
                f"{self._name}, {place(rows - 1)}: the row {quoted(total)} looks like a sum of the "
                "others; remove it"
            )
        return Batch(columns, rows, place, account)

    def _by_arrow(self, block: bytes) -> list[pa.Array] | None:
        """None if a row has another width, or if a line that is no row could pass for one."""
        if self._width == 1:
            return None
        size = len(block) + 1
        try:
            table = csv.read_csv(
                pa.BufferReader(block),
                csv.ReadOptions(use_threads=False, block_size=size, column_names=self._keys),
                csv.ParseOptions(delimiter=self._layout.separator, newlines_in_values=False),
                self._as_text,
            )
        except pa.ArrowInvalid:
            return None
        columns = [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]
        empty = np.full(table.num_rows, not self._keeps)
        for column in columns:
            if not empty.any():
                return columns
            empty &= arrow.nulls(column) | arrow.truths(pc.utf8_is_space(column))
        kept = arrow.from_numpy(~empty)
        return [column.filter(kept) for column in columns]

    def _rows(self, block: bytes, line: int) -> Iterator[Record]:
        width, keeps, separator = self._width, self._keeps, self._layout.separator
        # An empty line is a row only where it is all that a blank cell would leave.
        blank = " " * (width > 1) if keeps else f" \t{separator}"
        try:
            for row in records(block.decode(), separator, blank):
                if is_filler(row.cells, width) and not (keeps and len(row.cells) == width > 1):
                    continue
                if len(row.cells) < width or "".join(row.cells[width:]).strip():
                    raise FormatError(self._ragged(row.cells), row.line)
                yield row._replace(cells=row.cells[:width]) if len(row.cells) > width else row
        except FormatError as error:
            raise error.located(self._name, line) from None

    def _ragged(self, cells: list[str]) -> str:
        cause = f"the row has {len(cells):,} of the table's {self._width:,} columns"
        if len(cells) < self._width:
            missing = quoted(self._layout.names[len(cells)])
            return f"{cause}, and ends before {missing}; it may be cut short, or be a note"
        return (
            f"the row has {len(cells):,} cells, but the table has {self._width:,} columns; put "
            f"quotes around any cell with a {self._layout.separator!r}"
        )


def _total(columns: list[pa.Array]) -> str | None:
    """The word with which the last row begins, if it is one for a sum and is no level."""
    for column in columns[:3] if len(columns[0]) > 2 else ():
        if word := column[-1].as_py():
            alone = _TOTAL.fullmatch(word.strip()) and column.to_pylist().count(word) == 1
            return word if alone else None
    return None
