"""Reads cells as numbers, however they are spelled. A blank is NaN."""

import re
from typing import Any, NamedTuple

import numpy as np

from sagapp_jax._tables import arrow, levels
from sagapp_jax._tables.arrow import pa, pc
from sagapp_jax._tables.source import CellError

LARGEST = 1e50
# More words mean a blank among numbers than among levels.
_BLANKS = {*map(str.lower, levels.BLANKS), "none", "nil", "missing", "n.a.", "#na", "-nan"}
_BLANKS |= {"?", "-", "--", ".", "–", "—"}
_BLANK_WORDS = arrow.texts(sorted(_BLANKS))
_SIGNS = "$€£¥₹"
_UNIT = re.compile(
    rf"[-(]?([{_SIGNS}]) ?[-\d.,' ]+\)?|[-+(]?[\d.,' ]*\d\)?( ?[{_SIGNS}%]| ?°?[^\W\d_][^\W\d]*)"
)


def _grammar(mark: str, other: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}]\d\d)*[{other} ']\d{{3}})+"
    return rf"^[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d{{1,3}})?$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_REWRITES = (
    ("−", "-"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([\d.,' ]+)-$", r"-\1"),
    ("’", "'"),
    ("^true$", "1"),
    ("^false$", "0"),
)


class Spelling(NamedTuple):
    """What is known of how a column writes its numbers."""

    mark: str = ""  # The decimal mark, if the column has shown it or the user has stated it.
    likely: str = ""  # Otherwise, the one that the rest of the table suggests.
    unit: str = ""


def read(column: Any, spelling: Spelling) -> np.ndarray:
    """Raises CellError for a word, or a number that is ambiguous or too large."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_duration(column.type) or pa.types.is_time(column.type):
        ticks = column.view(pa.int32() if column.type.bit_width == 32 else pa.int64())
        values = _floats(ticks) / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
    elif arrow.is_text(column.type):
        values = _parsed(column, spelling)
    elif pa.types.is_temporal(column.type):
        raise CellError(arrow.nulls(column).argmin(), "is a date, where a number is needed")
    else:
        values = _floats(column)
    if np.fmax.reduce(sizes := np.abs(values), initial=0) > LARGEST:
        row = np.nanargmax(sizes)
        raise CellError(row, "is not finite" if np.isinf(sizes[row]) else f"is above {LARGEST:g}")
    return values


def _floats(column: Any) -> np.ndarray:
    return arrow.to_numpy(column.cast(pa.float64(), safe=False), np.float64, np.nan)


def plainly(strings: Any) -> np.ndarray | None:
    """The numbers, if Arrow can read all of them as they are."""
    try:
        strings.slice(0, 64).cast(pa.float64())  # A failure is slow, for every cell that fails.
        return _floats(strings)
    except pa.ArrowInvalid:
        return None


def _parsed(strings: Any, spelling: Spelling) -> np.ndarray:
    mark = spelling.mark or spelling.likely
    if (mark != "," or not _has(strings, ".")) and (values := plainly(strings)) is not None:
        return values
    only_commas = spelling.mark == "," and not _has(strings, ".")
    if only_commas and (values := plainly(pc.replace_substring(strings, ",", "."))) is not None:
        return values
    found, places = arrow.distinct(strings)
    found = bare(found, spelling.unit)
    with_point, with_comma = fits(found)
    mark = spelling.mark or shown_mark(found) or spelling.likely
    filled = ~arrow.nulls(found)
    if not mark and (unclear := with_comma & with_point & _contains(found, ",")).any():
        raise CellError(
            unclear[places].argmax(),
            "may have a decimal comma or a comma between thousands; say which, with --decimal , "
            "or --decimal . (in Python, decimal=)",
        )
    if (wrong := filled & ~(with_comma if mark == "," else with_point)).any():
        row = wrong[places].argmax()
        if (with_comma | with_point)[places[row]]:
            raise CellError(row, f"does not have this column's decimal mark, {mark or '.'!r}")
        infinite = found[places[row]].as_py().lstrip("+-") in ("inf", "infinity", "∞")
        raise CellError(row, "is not finite" if infinite else "is not a number")
    found = pc.replace_substring_regex(found, "[. ']" if mark == "," else "[, ']", "")
    return _floats(pc.replace_substring(found, ",", "."))[places]


def _has(strings: Any, character: str) -> bool:
    return bool((arrow.spans(strings)[0] == ord(character)).any())


def _contains(strings: Any, text: str) -> np.ndarray:
    return arrow.truths(pc.match_substring(strings, text))


def without_blanks(strings: Any) -> Any:
    """In lower case and with no padding. Any spelling of a blank becomes null."""
    if arrow.spans(strings)[0].max(initial=0) > 127:
        strings = pc.utf8_normalize(strings, "NFKC")
    strings = pc.utf8_lower(pc.utf8_trim(strings, " \t\r\n\0\x1a\u200b\ufeff"))
    empty = np.diff(arrow.spans(strings)[1]) == 0
    return arrow.blanked(strings, empty | arrow.truths(pc.is_in(strings, _BLANK_WORDS)))


def bare(strings: Any, unit: str = "") -> Any:
    """Also without the unit, and with a plain minus sign in front."""
    strings = without_blanks(strings)
    if unit:
        sign = re.escape(unit) if unit == "$" else unit
        strings = pc.replace_substring_regex(strings, rf"^([-(]?){sign} ?| ?{sign}$", r"\1")
    if arrow.truths(pc.match_substring_regex(strings, r"[−(’]|-$|^true$|^false$")).any():
        for pattern, plain in _REWRITES:
            strings = pc.replace_substring_regex(strings, pattern, plain)
    return strings


def fits(strings: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which `bare` cells are numbers with a decimal point, and which with a decimal comma."""
    point, comma = (pc.match_substring_regex(strings, each) for each in _GRAMMARS.values())
    return arrow.truths(point), arrow.truths(comma)


def shown_mark(strings: Any) -> str:
    """The decimal mark that most `bare` cells leave no doubt of, if any do."""
    point, comma = fits(strings)
    lead = np.count_nonzero(comma & ~point) - np.count_nonzero(point & ~comma)
    return "," if lead > 0 else "." if (point & ~comma).any() else ""


def shared_unit(strings: Any) -> str:
    """The currency or unit that most of these distinct cells have, such as "$" or "kg"."""
    cells = without_blanks(strings).drop_null().slice(0, 40).to_pylist()
    units = [match[1] or match[2] for match in map(_UNIT.fullmatch, cells) if match]
    if 2 * len(units) <= len(cells) or len({unit.strip() for unit in units}) > 1:
        return ""
    # A few cells such as 1a and 2a are codes.
    return "" if units[0][0].isalpha() and len(cells) <= 20 else units[0].strip()


def mark_of(strings: Any, unit: str) -> str:
    """The decimal mark that a column of text shows, if it does."""
    if not (_has(strings, ",") or _has(strings, ".")):
        return ""
    first = strings.slice(0, 32)
    if not _has(strings, ",") and shown_mark(first):
        return "."
    return shown_mark(bare(pc.unique(strings), unit))
