"""Judges from a column's first cells whether it holds numbers, dates or levels."""

import contextlib
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._files.encoding import DATE, LEVELS, NUMBER
from sagapp_jax._tables import arrow, dates, levels, numbers
from sagapp_jax._tables.arrow import pa, pc
from sagapp_jax._tables.source import quoted

FEW_LEVELS, _CELLS_TO_JUDGE = 32, 2**12
_ID = re.compile(
    r"(^|[\W_])(?i:id|uuid|guid|key|index|row[\W_]?(names?|n[ou]m?|number)?)$"
    r"|^(?i:id)[\W_]|^ID[a-z]|[a-z]I[dD]$"
)
_AS_NUMBERS = "; if it holds numbers, say so with --numeric (in Python, numeric=)"


class Verdict(NamedTuple):
    kind: str  # Empty if every cell is blank.
    unit: str = ""
    doubt: str = ""  # What to warn of.


def is_readable(kind: Any) -> bool:
    tests = ("integer", "floating", "decimal", "boolean", "string", "date", "time", "timestamp")
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return any(getattr(pa.types, f"is_{test}")(kind) for test in (*tests, "duration"))


def judge(column: Any, is_text: bool, is_label: bool) -> Verdict:
    """`is_text` if the writer could have stored these strings as numbers, and chose not to."""
    if column.null_count == len(column):
        return Verdict("")
    if pa.types.is_dictionary(column.type):
        return judge(column.dictionary_decode(), False, True) if is_label else Verdict(LEVELS)
    if not arrow.is_text(column.type):
        flag = is_label and pa.types.is_boolean(column.type)
        kind = LEVELS if flag else DATE if dates.is_typed(column.type) else NUMBER
        return Verdict(kind, numbers.CLOCK * numbers.is_clock(column.type))
    is_whole = not (numbers.has(column, ".") or numbers.has(column, ","))
    if is_whole and _is_padded(column):
        return Verdict(LEVELS)
    if is_label and len(found := pc.unique(column)) <= FEW_LEVELS and clash(found.to_pylist()):
        return Verdict(LEVELS)
    if (values := numbers.plainly(levels.filled(column) if is_text else column)) is not None:
        if np.isnan(values).all():
            return Verdict("")
        doubt = is_text and not is_whole and np.unique(values).size > FEW_LEVELS
        stored = f"is stored as text, so each value is a level{_AS_NUMBERS}"
        return Verdict(LEVELS if is_text else NUMBER, doubt=stored * doubt)
    sample = _first_filled(column)
    return _judge_words(sample, is_text, is_label) if len(sample) else Verdict("")


def _is_padded(strings: Any) -> bool:
    """Whether a cell is digits with a zero in front, which no writer of numbers puts there."""
    content, cuts = arrow.spans(strings)
    firsts = content[cuts[:-1][np.diff(cuts) > 1]]  # A pattern is slow to compile for each column.
    may_be = ((firsts == ord("0")) | (firsts == ord(" "))).any()
    return bool(may_be and pc.match_substring_regex(strings, r"^ *0\d+ *$").true_count)


def _judge_words(sample: Any, is_text: bool, is_label: bool) -> Verdict:
    """In a text file, numbers with a stray word are numbers, so that reading reports the word."""
    found, places = arrow.distinct(sample)
    cells = numbers.without_blanks(found)
    filled, counts = ~arrow.nulls(cells), np.bincount(places)
    if is_label and set(cells.drop_null().slice(0, 9).to_pylist()) <= {"true", "false"}:
        return Verdict(LEVELS)
    if dates.share_of_dates(cells.drop_null()) > 0.5:
        return Verdict(DATE)
    units = numbers.units_of(found)
    marked = [unit for unit in units if unit]
    is_shared = 2 * len(marked) > len(units) and len({unit.strip() for unit in marked}) == 1
    is_shared = is_shared and (len(units) > 20 or not marked[0][0].isalpha())  # Not 1a and 2a.
    unit = marked[0].strip() if is_shared else ""
    is_number = np.logical_or(*numbers.fits(numbers.bare(found, unit)))
    words = filled & ~is_number
    kinds, word_kinds, in_words = int(filled.sum()), int(words.sum()), counts[words].sum()
    if not word_kinds:
        return Verdict(NUMBER, unit)
    word = quoted(found[words.argmax()].as_py())
    mixed = Verdict(LEVELS, doubt=f"mixes numbers with words such as {word}, so it is text")
    are_sizes = (len(set(units)) > 1 and len(marked) == words[filled][: len(units)].sum()) and (
        all(map(numbers.is_surely_unit, marked)) or len(units) > max(20, 5 * len(set(units)))
    )
    sizes = f"has numbers in several units, as in {word}, so it is text"
    plain = Verdict(LEVELS, doubt=sizes * bool(marked and are_sizes and not is_label))
    stray = in_words < max(3, 0.05 * counts[filled].sum())
    if 2 * word_kinds >= kinds and not (stray and counts[is_number].sum() > 10 * in_words):
        return plain
    if kinds <= FEW_LEVELS and (is_text or not stray):  # Such as 1, 2 and 3+.
        return plain
    if is_text or word_kinds >= max(10, 0.1 * kinds):  # Such as the numbers of tickets.
        return mixed
    return Verdict(NUMBER, unit)


def clash(spellings: Iterable[str | None]) -> tuple[str, str] | None:
    """Two labels that are one number but would be two levels, such as 1.1 and 1.10."""
    seen: dict[float, str] = {}
    for text in (levels.tidy(each or "").lstrip("+") for each in spellings):
        with contextlib.suppress(ValueError):
            if (first := seen.setdefault(float(text.replace(",", ".")), text)) != text:
                return first, text
    return None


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
    if (cells != np.floor(cells)).any():
        return False
    distinct, span = np.unique(cells).size, np.ptp(cells) + 1
    # Row numbers fill their range, or a shuffled part of them is too dense not to repeat by chance.
    is_shuffled = (np.diff(cells) < 0).any() and cells.size**2 > 30 * span
    if distinct == cells.size and (span == cells.size or is_shuffled):
        return True
    return bool(_ID.search(name)) and distinct > 0.95 * cells.size
