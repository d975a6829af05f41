"""Finds a text table's separator and header from its first lines."""

import collections
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from sagapp_jax._files.rows import FormatError
from sagapp_jax._tables import names
from sagapp_jax._tables.records import Record, is_filler, records, with_doubled_quotes
from sagapp_jax._tables.source import MAX_COLUMNS, Clues

# A comma comes last, since tables with the others are full of decimal commas.
_SEPARATORS = "\t;|,"
_ROWS, _CHARACTERS = 200, 2**20
_VALUE = re.compile(r"[-+(−$€£]?[.,]?\d[-\d.,:/ TZ+eE%)]*|true|false", re.IGNORECASE)
_REST_OF_LINE = re.compile(r"[^\r\n]*+")
_BLANK = re.compile(r"|na|n/a|nan|null|none|\?|\\n", re.IGNORECASE)
_RULE = re.compile(r"(?=.*---)[-+|:,; \t]+\s*")  # What a database prints below the header.
_SPACED = re.compile(r'(?:.*\n)?"[^"\t;|,\r\n]*" ["\dNTF-][^\r\n]*[\r\n]')  # R's write.table.


class Layout(NamedTuple):
    separator: str
    names: list[str]
    has_header: bool
    first_line: int  # Of the data, from 0.
    quoted: set[int]  # Columns of digits that quotes mark as text.


def find_layout(text: str, clues: Clues) -> Layout | None:
    """Returns None if there is no row."""
    stated = re.match(r'"?sep=([\t;|,:~])"?[\t;,]*(?:\r\n|\r|\n)', text)
    text, above = (text[stated.end() :], 1) if stated else (text, 0)
    _check_width(text)
    marks = stated[1] if stated else _SEPARATORS + " " * bool(_SPACED.match(text))
    # csv.Sniffer and CleverCSV cannot use the known names, and are misled by lists within cells.
    samples = {mark: _sample(text, mark, clues) if mark in text else [] for mark in marks}
    keys = {names.loosely(name) for name in clues.names if not _VALUE.fullmatch(name)}
    separator = max(samples, key=lambda mark: _fit(samples[mark], keys))
    if _fit(samples[separator], keys) == (0, 0):
        separator = stated[1] if stated else "\x1e"  # One column, whose cells may have commas.
        samples[separator] = _sample(text, separator, clues)
    if not (rows := samples[separator]):
        return None
    width = _usual_width(rows)
    top = _top(rows, width, keys)
    cells, below = rows[top].cells, [row for row in rows[top + 1 :] if len(row.cells) == width]
    if any("\0" in cell.strip("\0") for cell in cells):
        raise FormatError("the line holds binary data, not text", rows[top].line + above)
    if (has_header := clues.has_header) is None:
        earlier = clues.names if clues.follows_a_table else ()
        has_header = bool(_matches(cells, keys)) or _is_header(cells, below, earlier)
    if not has_header:  # Then no row is a title.
        return Layout(separator, names.numbered(width), False, above, _quoted(rows, separator))
    if len(cells) == width - 1 and _has_row_names(rows[top + 1 :], width):
        cells = ["", *cells]
    elif len(cells) < width and not any("".join(r.cells[len(cells) :]) for r in rows[top + 1 :]):
        cells = cells + [""] * (width - len(cells))
    while len(cells) > width and not cells[-1].strip():
        cells = cells[:-1]
    first = rows[top].next_line
    line = next(itertools.islice(re.finditer(r"(.*?)(\r\n|\r|\n)", text), first, None), None)
    first += above + bool(line and _RULE.fullmatch(line[1]))
    return Layout(separator, names.from_header(cells), True, first, _quoted(below, separator))


def _check_width(text: str) -> None:
    """Before anything is made for each cell."""
    at = MAX_COLUMNS
    while at < len(text):  # No line of so many cells fits between two of these places.
        start = text.rfind("\n", 0, at) + 1
        start = text.rfind("\r", start, at) + 1 or start
        line = _REST_OF_LINE.match(text, at)
        assert line
        count = max(text.count(mark, start, line.end()) for mark in _SEPARATORS) + 1
        if count > MAX_COLUMNS:
            raise FormatError(f"a row has {count:,} columns, but the limit is {MAX_COLUMNS:,}")
        at = line.end() + MAX_COLUMNS


def _sample(text: str, separator: str, clues: Clues) -> list[Record]:
    text = with_doubled_quotes(text.encode(), separator).decode() if "\\" in text else text
    rows: list[Record] = []
    size = 0
    for count, row in enumerate(records(text, separator, f" \t{separator}", strict=False)):
        if not (is_filler(row.cells, max(len(row.cells), 2)) or _RULE.fullmatch(row.text)):
            rows.append(row)
        size += len(row.text)
        if (rows and count >= _ROWS) or (len(rows) > 4 and size > _CHARACTERS):
            break
    if not rows and clues.keeps_blank_rows:
        return list(itertools.islice(records(text, separator, " ", strict=False), _ROWS))
    # A comment may have any number of separators.
    plain = [row for row in rows if not row.cells[0].startswith("#")] or rows
    width = _usual_width(plain) if plain else 0
    return [row for row in rows if not is_filler(row.cells, width)]


def _usual_width(rows: list[Record]) -> int:
    counts = collections.Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _matches(cells: list[str], keys: set[str]) -> int:
    words = itertools.filterfalse(_VALUE.fullmatch, cells if keys else ())
    return len(keys.intersection(map(names.loosely, words)))


def _fit(rows: list[Record], keys: set[str]) -> tuple[int, float]:
    """How well a separator parts these rows: by the known names, and then by equal widths."""
    if not rows or (width := _usual_width(rows)) == 1:
        return 0, 0
    named = max(_matches(row.cells, keys) * (len(row.cells) > 1) for row in rows[:30])
    if not named and any(len(row.cells) == 1 and _matches(row.cells, keys) for row in rows[:1]):
        return 0, 0
    return named, sum(len(row.cells) == width for row in rows) / len(rows)


def _top(rows: list[Record], width: int, keys: set[str]) -> int:
    """The place of the header, or of the first row of data. Titles and notes may precede it."""
    scores = [_matches(row.cells, keys) * (2 * len(row.cells) > width) for row in rows[:50]]
    filled = [sum(map(bool, map(str.strip, row.cells))) for row in rows]
    if max(scores):
        return max(range(len(scores)), key=lambda k: (scores[k], filled[k] > 1 or width == 1))
    usual = sorted(filled)[len(filled) // 2]
    for place, row in enumerate(rows):
        starts_as_data = len(row.cells) == width and _VALUE.fullmatch(row.cells[0].strip())
        wide = len(row.cells) >= max(width - 1, min(width, 2))
        if starts_as_data or (wide and 2 * filled[place] > usual):
            return place
    return 0


def _is_header(cells: list[str], rows: list[Record], earlier: Sequence[str]) -> bool:
    """After a table with no header, only a word above numbers makes one."""
    cells, below = [cell.strip() for cell in cells], [row.cells for row in rows]
    is_likely = list(earlier[:1]) != names.numbered(1)
    counted = [str(number) for number in range(len(cells))]
    if not earlier and len(cells) > 2 and cells in (counted, ["", *counted[:-1]]):  # As in pandas.
        return True
    shared = set(earlier).intersection(cells)
    if len(shared) >= max(len(earlier) - 1, 1):  # Names such as 2019 and 2020, in their order.
        return [c for c in cells if c in shared] == [name for name in earlier if name in shared]
    if not below:
        return is_likely and not any(map(_VALUE.fullmatch, cells))
    if len(cells) != len(below[0]):
        return True
    as_data = False
    for cell, column in zip(cells, zip(*below, strict=True), strict=True):
        if _BLANK.fullmatch(cell):
            continue
        others = [other for other in map(str.strip, column) if not _BLANK.fullmatch(other)]
        if _VALUE.fullmatch(cell) or cell in others:
            as_data = True
        elif others and all(map(_VALUE.fullmatch, others)):
            return True
    return is_likely and not as_data


def _quoted(rows: list[Record], separator: str) -> set[int]:
    """Quotes around digits mean text only if the writer leaves other numbers bare, as R does."""
    split = [row.text.rstrip("\r\n").split(separator) for row in rows if '"' in row.text]
    whole = [cells for cells in split if len(cells) == len(rows[0].cells)]
    columns = [[c for c in each if not _BLANK.fullmatch(c)] for each in zip(*whole, strict=True)]
    if len(split) < len(rows) or not any(c and all(map(_VALUE.fullmatch, c)) for c in columns):
        return set()
    digits = re.compile(r'"\d+"').fullmatch
    return {place for place, cells in enumerate(columns) if cells and all(map(digits, cells))}


def _has_row_names(rows: list[Record], width: int) -> bool:
    """R writes them with no cell in the header."""
    whole = list(itertools.takewhile(lambda row: len(row.cells) == width, rows))
    distinct = len({row.cells[0] for row in whole}) == len(whole) >= len(rows) - 1
    return distinct and any(row.cells[-1].strip() for row in whole)
