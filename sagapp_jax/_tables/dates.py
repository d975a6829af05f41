"""Reads cells as dates and times: days since 1970, in UTC if they have a zone. A blank is NaN."""

import datetime
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from sagapp_jax._tables import arrow, numbers
from sagapp_jax._tables.arrow import pa, pc
from sagapp_jax._tables.source import CellError

DAY_FIRST, MONTH_FIRST = "dmy", "mdy"
_EPOCH, _DAY = datetime.date(1970, 1, 1).toordinal(), 86_400
_TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_MONTH_NAMES = (
    "january januar janvier enero|february februar février febrero|march märz mars marzo|"
    "april avril abril|may mai mayo|june juni juin junio|july juli juillet julio|"
    "august août agosto|september septembre septiembre|october oktober octobre octubre|"
    "november novembre noviembre|december dezember décembre diciembre"
)
_MONTHS = {
    name[:length]: number
    for number, spellings in enumerate(_MONTH_NAMES.split("|"), 1)
    for name in spellings.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_SPLIT = (
    r"^(?P<day>.*?)(?:(?:t|,? +(?:at )?)(?P<time>\d{1,2}:\d\d(?::\d\d)?)(?:[.,](?P<part>\d+))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?)?$"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_NAME, _NTH, _YEAR = (
    r"(?P<m>[^\W\d_]+)\.?",
    r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?",
    r"(?P<y>\d{4}|\d\d)",
)
_CLEAR = [
    re.compile(_WEEKDAY + form)
    for form in (
        r"(?P<y>\d{4})(?:[-/.年]|\. )(?P<m>\d\d?)(?:[-/.月]|\. )(?P<d>\d\d?)[.日]?",
        rf"(?P<y>\d{{4}})[-/ ]{_NAME}[-/ ]{_NTH}",
        rf"{_NTH}(?:[-/ ]| of | de )?{_NAME}(?:[-/ ]|, | de )?{_YEAR}",
        rf"{_NAME}[-/ ]{_NTH}(?:[-/ ]|, ?){_YEAR}",
    )
]
_EITHER = re.compile(r"(\d\d?)([-/]|\. ?)(\d\d?)\2(\d{4}|\d\d)")
_COMPACT = re.compile(r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)")


def is_typed(kind: Any) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def read(column: Any, order: str) -> np.ndarray:
    """`order` is for cells such as 01/02/2024, unless others in the column settle it."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(column.type):
        return _days(column)
    column = column.cast(pa.string())
    for zone in (None, "UTC"):
        try:
            column.slice(0, 64).cast(pa.timestamp("us", zone))
            return _days(column.cast(pa.timestamp("us", zone)))
        except pa.ArrowInvalid:
            pass
    cells = numbers.without_blanks(column)
    day, time, part, half, zone = pc.extract_regex(cells, _SPLIT).flatten()
    days = _each(day, functools.partial(_day, order=order or shown_order(column)))
    if (unclear := np.isinf(days)).any():
        raise CellError(
            unclear.argmax(),
            "may have the day or the month first; say which, with --date-order dmy or mdy (in "
            "Python, date_order=)",
        )
    seconds, noon = (
        _each(time, _seconds),
        _each(half, lambda text: {"a": 0, "p": 1}.get(text[:1], -1)),
    )
    seconds = np.where(noon < 0, seconds, seconds % (_DAY / 2) + noon * _DAY / 2)
    seconds += _each(part, lambda digits: float(f"0.{digits}")) - _each(zone, _zone)
    values = (days * _DAY + seconds) / _DAY
    if (wrong := np.isnan(values) & ~arrow.nulls(cells)).any():
        raise CellError(wrong.argmax(), "is not a date")
    return values


def share_of_dates(strings: Any) -> float:
    """Among the first of these cells, which must not be blank."""
    days = _first_days(strings.slice(0, 40))
    found = [not (math.isnan(_day(day, "")) or _COMPACT.fullmatch(day)) for day in days]
    return sum(found) / max(len(found), 1)


def shown_order(strings: Any) -> str:
    """The order that a day past the 12th shows, or that points between the numbers imply."""
    votes = {DAY_FIRST: 0.0, MONTH_FIRST: 0.0, "": 1e-9}
    for match in filter(None, map(_EITHER.fullmatch, _first_days(strings, distinct=True))):
        votes[DAY_FIRST] += (int(match[1]) > 12) + 1e-6 * match[2].startswith(".")
        votes[MONTH_FIRST] += int(match[3]) > 12
    return max(votes, key=votes.__getitem__)


def _first_days(strings: Any, distinct: bool = False) -> list[str]:
    days = pc.extract_regex(numbers.without_blanks(strings), _SPLIT).flatten()[0]
    return [day or "" for day in (pc.unique(days) if distinct else days).to_pylist()]


def _days(stamps: Any) -> np.ndarray:
    ticks, each = arrow.to_numpy(stamps.view(pa.int64()), np.int64, 0), _TICKS[stamps.type.unit]
    seconds, rest = np.divmod(ticks, int(each))
    return np.where(arrow.nulls(stamps), np.nan, (seconds + rest / each) / _DAY)


def _each(strings: Any, meaning: Callable[[str], float]) -> np.ndarray:
    found, places = arrow.distinct(strings)
    return np.array([meaning(text or "") for text in found.to_pylist()], float)[places]


def _day(text: str, order: str) -> float:
    """NaN if it is no date, and infinity if it could be two."""
    if either := _EITHER.fullmatch(text):
        day, mark, month, year = either.groups()
        if mark == "." and len(year) == 2 and len(day + month) < 4:  # A version, such as 1.2.10.
            return math.nan
        readings = {DAY_FIRST: _date(year, month, day), MONTH_FIRST: _date(year, day, month)}
        valid = {value for value in readings.values() if not math.isnan(value)}
        return (
            readings[order]
            if order
            else math.inf
            if len(valid) > 1
            else max(valid, default=math.nan)
        )
    for form in (*_CLEAR, _COMPACT):
        if match := form.fullmatch(text):
            return _date(match["y"], match["m"], match["d"])
    return math.nan


def _date(year: str, month: str, day: str) -> float:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # As POSIX has it.
    try:
        date = datetime.date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return math.nan
    return date.toordinal() - _EPOCH


def _seconds(time: str) -> float:
    hours, minutes, seconds, *_ = map(int, f"{time or 0}:0:0".split(":"))
    return 3600 * hours + 60 * minutes + seconds if hours < 25 and minutes < 60 else math.nan


def _zone(zone: str) -> float:
    if not (match := re.search(r"([-+])(\d\d):?(\d\d)?", zone)):
        return 0
    return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
