"""Judges from a column's first cells whether it holds numbers, dates or levels."""

import re
from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._files.encoding import DATE, LEVELS, NUMBER
from sagapp_jax._tables import arrow, dates, numbers
from sagapp_jax._tables.arrow import pa, pc
from sagapp_jax._tables.source import quoted

_FEW_LEVELS, _CELLS_TO_JUDGE = 32, 2**12
_ID = re.compile(r"(^|[\W_])(?i:id|uuid|guid|key|index)$|^(?i:id)[\W_]|^ID[a-z]|[a-z]I[dD]$")


class Verdict(NamedTuple):
    kind: str  # Empty if every cell is blank.
    unit: str = ""
    doubt: str = ""  # What to warn of.


def is_readable(kind: Any) -> bool:
    tests = ("integer", "floating", "decimal", "boolean", "string", "date", "time", "timestamp")
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return any(getattr(pa.types, f"is_{test}")(kind) for test in (*tests, "duration"))


def judge(column: Any, typed: bool, is_label: bool) -> Verdict:
    """A column of numbers with a stray word is one of numbers, so that reading reports the word."""
    if column.null_count == len(column):
        return Verdict("")
    if pa.types.is_dictionary(column.type):
        return judge(column.dictionary_decode(), False, True) if is_label else Verdict(LEVELS)
    if not arrow.is_text(column.type):
        flag = is_label and pa.types.is_boolean(column.type)
        return Verdict(LEVELS if flag else DATE if dates.is_typed(column.type) else NUMBER)
    if not typed and (values := numbers.plainly(column)) is not None:
        return Verdict("" if np.isnan(values).all() else NUMBER)
    if not len(sample := _first_filled(column)):
        return Verdict("")
    found, places = arrow.distinct(sample)
    cells = numbers.without_blanks(found)
    filled, counts = ~arrow.nulls(cells), np.bincount(places)
    if is_label and set(cells.drop_null().slice(0, 9).to_pylist()) <= {"true", "false"}:
        return Verdict(LEVELS)
    if dates.share_of_dates(cells.drop_null()) > 0.5:
        return Verdict(DATE)
    unit = numbers.shared_unit(found)
    is_number = np.logical_or(*numbers.fits(numbers.bare(found, unit)))
    words = filled & ~is_number
    kinds, word_kinds = int(filled.sum()), int(words.sum())
    if not word_kinds:
        return Verdict(LEVELS) if typed and _are_codes(column) else Verdict(NUMBER, unit)
    in_words = counts[words].sum()
    stray = in_words < max(3, 0.05 * counts[filled].sum())
    if 2 * word_kinds >= kinds and not (stray and counts[is_number].sum() > 10 * in_words):
        return Verdict(LEVELS)
    if kinds <= _FEW_LEVELS and not stray:  # Such as 1, 2 and 3+.
        return Verdict(LEVELS)
    if word_kinds >= max(10, 0.1 * kinds):  # Such as the numbers of tickets.
        word = quoted(found[words.argmax()].as_py())
        return Verdict(LEVELS, doubt=f"mixes numbers with words such as {word}, so it is text")
    return Verdict(NUMBER, unit)


def _are_codes(strings: Any) -> bool:
    """Whether digits that were stored as text were meant so, as 01234 or a few grades are."""
    cells = numbers.without_blanks(pc.unique(strings)).drop_null()
    whole, padded = (pc.match_substring_regex(cells, form) for form in (r"^-?\d+$", r"^0\d+$"))
    return bool(arrow.truths(whole).all() and (len(cells) <= _FEW_LEVELS or padded.true_count))


def _first_filled(strings: Any) -> Any:
    first = strings.slice(0, _CELLS_TO_JUDGE)
    if 2 * (cells := numbers.without_blanks(first)).null_count <= len(cells):
        return first
    return strings.filter(pc.is_valid(numbers.without_blanks(strings))).slice(0, _CELLS_TO_JUDGE)


def is_identifier(name: str, cells: np.ndarray) -> bool:
    """`cells` are numbers, or the codes of levels."""
    if cells.size < 20:
        return False
    if cells.dtype.kind != "f":
        return bool(np.count_nonzero(np.diff(np.sort(cells))) >= 0.95 * cells.size)
    counts_up = cells[-1] - cells[0] == cells.size - 1 and (np.diff(cells) == 1).all()
    if not (counts_up or _ID.search(name)):
        return False
    return bool((cells % 1 == 0).all() and np.unique(cells).size > 0.95 * cells.size)
