"""The grammar of CSV: where rows end, and their cells for text that Arrow cannot take as it is."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sagapp_jax._files.rows import FormatError

_LINE = re.compile(r"([^\r\n]*)(?:\r\n|\r|\n|\Z)")
_LINE_END = re.compile(r"\r\n|\r|\n")
_MOST_HELD_BACK = 2**20
_QUOTE, _LF, _CR = b'"\n\r'


class Record(NamedTuple):
    line: int  # From 0.
    end: int  # The place in the text after it.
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


@functools.cache
def _cell(separator: str) -> re.Pattern[str]:
    return re.compile(rf'(?: *+"((?:[^"]++|"")*+)")?([^{separator}\r\n]*+)')


def records(
    text: str, separator: str, strict: bool = True, blank_rows: bool = False
) -> Iterator[Record]:
    """Yields the rows. Lines of spaces are none, nor of separators unless `blank_rows` are."""
    at = line = 0
    empty = re.compile(r"[ \r\n]*[\r\n]" if blank_rows else rf"[ \t{separator}\r\n]*[\r\n]")
    while at < len(text):
        if run := empty.match(text, at):
            at, line = run.end(), line + count_lines(run[0].encode())
            continue
        whole = _LINE.match(text, at)
        assert whole
        if '"' not in whole[1]:
            yield Record(line, whole.end(), whole[1].split(separator))
            at, line = whole.end(), line + 1
            continue
        cells: list[str] = []
        first = line
        while True:
            cell = _cell(separator).match(text, at)
            assert cell
            inside, after = cell[1] or "", cell[2]
            breaks = len(_LINE_END.findall(inside))
            if strict and breaks and after.strip():
                raise FormatError(
                    f"the quote in column {len(cells) + 1} is not closed until {breaks} lines "
                    "later, in the middle of a cell",
                    line,
                )
            cells.append(inside.replace('""', '"') + after)
            at, line = cell.end() + 1, line + breaks
            if text[at - 1 : at] != separator:
                break
        at, line = at + (text[at - 1 : at + 1] == "\r\n"), line + 1
        yield Record(first, at, cells)


def before_blank_rows(block: bytes, end: int, separator: str) -> int:
    """Where the last lines before `end` that have only separators begin, if they are not many."""
    start = max(end - _MOST_HELD_BACK, 0)
    filled = start + len(block[start:end].rstrip(b" \r\n" + separator.encode()))
    if filled == start:
        return end if start else 0
    line_end = re.compile(rb"\r\n|\r|\n").search(block, filled)
    return line_end.end() if line_end else end


def is_filler(cells: list[str], width: int) -> bool:
    """Whether a row is empty, a comment, or the fence of a block of code."""
    if width > 1 and not "".join(cells).strip().strip("\x1a\0\ufeff"):
        return True
    if len(cells) == 1 and cells[0].startswith("```"):
        return True
    return len(cells) != width and bool(re.match(r"#(?![A-Z/]+[!?]?$)", cells[0]))
