"""Reads cells as numbers, however they are spelled. A blank is NaN."""

import re
from typing import Any

import numpy as np

from sagapp_jax._tables import arrow, levels
from sagapp_jax._tables.arrow import pa, pc
from sagapp_jax._tables.conventions import Convention, Readings, shown
from sagapp_jax._tables.source import CellError

LARGEST = 1e50
TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
CLOCK = ":"  # The unit of a duration or a time of day, which becomes seconds.
_CLOCK = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
# More words mean a blank among numbers than among levels.
_BLANKS = {*map(str.lower, levels.BLANKS), "none", "nil", "missing", "n.a.", "#na", "-nan"}
_BLANKS |= {"?", "-", "--", ".", "–", "—"}
_BLANK_WORDS = arrow.texts(sorted(_BLANKS))
_SIGNS = "$€£¥₹"
_SCALES = {"%", "k", "m", "b", "mm", "mn", "bn", "mio", "mrd", "thousand", "million", "billion"}
_BY_CASE = {f"m{x.lower()}": (f"m{x}", f"M{x}") for x in ("W", "Wh", "V", "A", "J", "Hz", "Pa")}
_BY_CASE |= {f"{x.lower()}b": (f"{x}b", f"{x}B") for x in "kMGT"}
_HAS_POINT = re.compile(r"-?(\d+\.(\d\d?|\d{4,})|0?\.\d+)")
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


def is_clock(kind: Any) -> bool:
    return bool(pa.types.is_duration(kind) or pa.types.is_time(kind))


def needs_unit(unit: str, is_trained: bool) -> bool:
    """Whether a bare number could be of another size. New rows may leave out a plain unit."""
    return unit in _SCALES if is_trained else unit not in ("", CLOCK, *_SIGNS)


def read(column: Any, mark: Convention, unit: str, needs_unit: bool) -> np.ndarray:
    """Raises CellError for a word, or a number that is ambiguous or too large."""
    if is_clock(column.type):
        ticks = column.view(pa.int32() if column.type.bit_width == 32 else pa.int64())
        values = _floats(ticks) / TICKS[column.type.unit]
    elif pa.types.is_temporal(column.type):
        raise CellError(arrow.nulls(column).argmin(), "is a date, where a number is needed")
    elif not arrow.is_text(column.type):
        values = _floats(column)
    elif (plain := _quickly(column, mark)) is not None:
        values = plain
    else:
        values = _parsed(column, mark, unit)
    if needs_unit:
        marked = arrow.truths(pc.match_substring(without_blanks(column.cast(pa.string())), unit))
        if (lacking := ~marked & (np.abs(values) > 0)).any():
            cause = f"lacks this column's unit, {unit!r}, so its size is in doubt"
            raise CellError(lacking.argmax(), f"{cause}; write every cell in that unit")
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


def _quickly(strings: Any, mark: Convention) -> np.ndarray | None:
    """The numbers, if they have nothing but the decimal mark that is expected."""
    if any(has(strings, other) for other in _GRAMMARS if other != mark.chosen):
        return None
    values = plainly(pc.replace_substring(strings, ",", ".") if mark.chosen == "," else strings)
    if values is not None and mark.doubts is not None and mark.chosen and has(strings, mark.chosen):
        content, cuts = arrow.spans(strings)
        three = (np.diff(cuts) > 4) & (content.take(cuts[1:] - 4, mode="clip") == ord(mark.chosen))
        mark.note("ambiguous", three & (np.abs(values) >= 1) & (np.abs(values) < 1000))
    return values


def _parsed(strings: Any, mark: Convention, unit: str) -> np.ndarray:
    found, places = arrow.distinct(strings)
    _check_case(found, places, unit)
    if unit == CLOCK:
        found = arrow.texts(_CLOCK.sub(_in_seconds, cell or "") for cell in found.to_pylist())
        mark = Convention(".")
    found = bare(found, unit)
    values = mark.values(_readings(found), places)
    if (wrong := np.isnan(values) & ~arrow.nulls(found)[places]).any():
        infinite = found[places[wrong.argmax()]].as_py().lstrip("+-") in ("inf", "infinity", "∞")
        raise CellError(wrong.argmax(), "is not finite" if infinite else "is not a number")
    return values


def _check_case(found: Any, places: np.ndarray, unit: str) -> None:
    """A unit may be spelled in any case, unless that is what tells two sizes apart."""
    if pair := _BY_CASE.get(unit.strip()):
        one, other = (arrow.truths(pc.match_substring(found, each))[places] for each in pair)
        if one.any() and other.any():
            cause = f"is in a column that has both {pair[0]} and {pair[1]}, which differ in size"
            raise CellError(max(one.argmax(), other.argmax()), f"{cause}; write all in one unit")


def _in_seconds(clock: re.Match[str]) -> str:
    return str(np.dot([float(part) for part in clock.groups("0")], [86_400, 3600, 60, 1]))


def _readings(strings: Any) -> Readings:
    """Of `bare` cells."""
    readings = {}
    for mark, other, fitting in zip(".,", ",.", fits(strings), strict=True):
        digits = pc.replace_substring_regex(arrow.blanked(strings, ~fitting), f"[{other} ']", "")
        readings[mark] = _floats(pc.replace_substring(digits, ",", "."))
    return readings


def has(column: Any, character: str) -> bool:
    return arrow.is_text(column.type) and character.encode() in arrow.spans(column)[0].tobytes()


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


def shown_mark(column: Any, unit: str) -> str:
    """The decimal mark that most cells leave no doubt of, if any do."""
    if not has(column, ","):
        if not has(column, "."):
            return ""
        if any(_HAS_POINT.fullmatch(cell or "") for cell in column[:32].to_pylist()):
            return "."
    return shown(_readings(bare(pc.unique(column), unit)))


def units_of(strings: Any) -> list[str]:
    """The currency or unit of each of the first cells that are filled, or "" for none."""
    cells = without_blanks(strings).drop_null().slice(0, 40).to_pylist()
    return [(match[1] or match[2]) if match else "" for match in map(_UNIT.fullmatch, cells)]


def is_surely_unit(unit: str) -> bool:
    """The letters of 1a and 2a may well be part of a code."""
    return unit in _SCALES or not unit[:1].isalpha()
