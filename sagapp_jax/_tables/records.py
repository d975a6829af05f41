"""The grammar of CSV: where rows end, and their cells for text that Arrow cannot take as it is."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._files.rows import MAX_LINE_BYTES, FormatError

_LINE = re.compile(r"[^\r\n]*+(?:\r\n|\r|\n|\Z)")
_WITH_BACKSLASH = re.compile(rb'(?<![^\r\n])[^\r\n]*?\\"[^\r\n]*+')
_NO_ROW = re.compile(r"```.*|\(\d+ rows?( affected)?\)|\+-[-+]*\+|\x1a")
_QUOTE, _LF, _CR = b'"\n\r'
csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE_BYTES))  # No reader has its own.


class Record(NamedTuple):
    line: int  # From 0.
    next_line: int
    text: str
    cells: list[str]


def count_lines(block: bytes) -> int:
    codes = np.frombuffer(block, np.uint8)
    count = np.count_nonzero(codes == _LF)
    if b"\r" in block:
        count += np.count_nonzero((codes[:-1] == _CR) & (codes[1:] != _LF)) + block.endswith(b"\r")
    return int(count)


def whole_rows(block: bytes, separator: str) -> tuple[int, bool]:
    """How many bytes of these lines are whole rows, and whether all quotes are as in RFC 4180."""
    if b'"' not in block:
        return len(block), True
    codes = np.frombuffer(block, np.uint8)
    quotes, borders = np.flatnonzero(codes == _QUOTE), np.zeros(256, bool)
    borders[[ord(separator), _QUOTE, _LF, _CR]] = True
    # The block ends with a line end, which is also what precedes its first byte.
    if borders[codes[quotes[::2] - 1]].all() and borders[codes[quotes[1::2] + 1]].all():
        end = len(block)
        while (before := int(quotes.searchsorted(end))) % 2:
            opening = int(quotes[before - 1])
            end = block.rfind(b"\n", 0, opening) + 1
            end = block.rfind(b"\r", end, opening) + 1 or end
        return end, True
    cell = rf'(?: *+"(?:[^"]++|"")*+"|(?! *"))[^{separator}\r\n]*+'
    rows = re.match(rf"(?:{cell}(?:[{separator}]{cell})*+[\r\n]++)*+".encode(), block)
    return rows.end() if rows else 0, False


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ", strict=strict)


def _is_regular(text: str, separator: str) -> bool:
    """Whether every quoted cell ends at a separator or at the end of its line, but for spaces."""
    text = text if separator == " " else text.replace(" ", "")
    try:
        return bool(list(_reader([text], separator, strict=True)))
    except csv.Error:
        return False


def with_doubled_quotes(block: bytes, separator: str) -> bytes:
    r"""Spark and R write a quote as \". A line is taken so only if it is malformed otherwise."""

    def doubled(line: re.Match[bytes]) -> bytes:
        other = re.sub(rb'(\\\\)|\\"', lambda pair: pair[1] or b'""', line[0])
        as_it_is, escaped = (_is_regular(each.decode(), separator) for each in (line[0], other))
        return other if escaped and not as_it_is else line[0]

    has_any = b"\\" in block and b'\\"' in block  # One byte is found much faster than two.
    return _WITH_BACKSLASH.sub(doubled, block) if has_any else block


def records(text: str, separator: str, blank: str, strict: bool = True) -> Iterator[Record]:
    """Yields the rows. Lines of nothing but the characters in `blank` are none."""
    at = line = 0
    empty = re.compile(rf"[{blank}\r\n]*[\r\n]") if blank else None

    def lines() -> Iterator[str]:
        nonlocal at, line
        while at < len(text) and (match := _LINE.match(text, at)):
            at, line = match.end(), line + 1
            yield match[0]

    reader = _reader(lines(), separator)
    while at < len(text):
        if empty and (run := empty.match(text, at)):
            at, line = run.end(), line + count_lines(run[0].encode())
            continue
        start, first, cells = at, line, next(reader) or [""]
        if strict and line - first > 1 and not _is_regular(text[start:at], separator):
            column = next(k for k, cell in enumerate(cells, 1) if "\n" in cell or "\r" in cell)
            raise FormatError(
                f"the quote in column {column} is not closed until {line - first - 1} lines "
                "later, in the middle of a cell",
                first,
            )
        yield Record(first, line, text[start:at], cells)


def is_filler(cells: list[str], width: int) -> bool:
    """Whether a row is empty, a comment, a fence around code, or a database's last line."""
    if width > 1 and not "".join(cells).strip().strip("\x1a\0\ufeff"):
        return True
    if len(cells) == 1 and _NO_ROW.fullmatch(cells[0].strip()):
        return True
    return len(cells) != width and bool(re.match(r"#(?![A-Z/]+[!?]?$)", cells[0]))
