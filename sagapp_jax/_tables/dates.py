"""Reads cells as dates and times: days since 1970, in UTC if they have a zone. A blank is NaN."""

import contextlib
import datetime
import functools
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
from dateutil import parser

from sagapp_jax._files.encoding import ORDERS
from sagapp_jax._tables import arrow, numbers
from sagapp_jax._tables.arrow import pa, pc
from sagapp_jax._tables.conventions import Convention, Readings, shown
from sagapp_jax._tables.source import CellError

_EPOCH, _DAY = datetime.date(1970, 1, 1).toordinal(), 86_400
_MONTHS = (
    "january januar janvier enero|february februar février febrero|march märz mars marzo|"
    "april avril abril|may mai mayo|june juni juin junio|july juli juillet julio|"
    "august août agosto|september septembre septiembre|october oktober octobre octubre|"
    "november novembre noviembre|december dezember décembre diciembre"
)
_SPLIT = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?P<day>.*?)(?:(?:t|,? +(?:at )?)(?P<time>\d{1,2}:\d\d(?::\d\d)?)(?:[.,](?P<part>\d+))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?:z|(?:utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?))?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年]|\. )(\d\d?)(?:[-/.月]|\. )(\d\d?)[.日]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_ANY_ORDER = re.compile(
    r"(?!\d\.\d\d?\.\d\d$|\d\d\.\d\.\d\d$)(\d\d?)([-/]|\. ?)(\d\d?)\2(\d{4}|\d\d)"
)
_DAY_AND_YEAR = re.compile(r"\D*(\d{4}\D+\d\d?|\d\d?\D+(\d{4}|\d\d))\D*")
_LEAP_CYCLE = 400


class _Words(parser.parserinfo):
    JUMP: ClassVar = [*parser.parserinfo.JUMP, "de"]
    MONTHS: ClassVar = [
        tuple({name[:length] for name in month.split() for length in (3, 4, None)} - {"jui"})
        for month in _MONTHS.split("|")
    ]

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        """dateutil would take the century from today's date. This leaves it to be seen."""
        return year + _LEAP_CYCLE * (year < 100)


_PARSER = parser.parser(_Words())


def is_typed(kind: Any) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def read(column: Any, order: Convention, first_year: int, is_new: bool) -> np.ndarray:
    """Two-digit years lie in the century from `first_year`, which `is_new` if this table set it."""
    if (stamps := _as_stamps(column)) is not None:
        ticks = arrow.to_numpy(stamps.view(pa.int64()), np.int64, 0)
        seconds, rest = np.divmod(ticks, each := numbers.TICKS[stamps.type.unit])
        return np.where(arrow.nulls(stamps), np.nan, (seconds + rest / each) / _DAY)
    cells = numbers.without_blanks(column.cast(pa.string()))
    day, time, part, half, zone = pc.extract_regex(cells, _SPLIT).flatten()
    found, places = arrow.distinct(day)
    texts = [text or "" for text in found.to_pylist()]
    year_first = order.chosen == "ymd" or (not order.chosen and _may_begin_with_year(texts))
    days = order.values(_readings(texts, ORDERS[: 2 + year_first], first_year), places)
    if is_new:
        years = (_short_year(text, order.chosen) for text in texts)
        edge = [y >= 0 and not (first_year and 1 < (y - first_year) % 100 < 98) for y in years]
        if any(edge):
            cause = "has a year of two digits, among years that span a century; write them in full"
            raise CellError(np.array(edge)[places].argmax(), cause)
    seconds = _each(time, lambda text: _seconds(f"{text or '00'}Z"))
    noon = _each(half, lambda text: {"a": 0, "p": 1}.get(text[:1], -1))
    seconds = np.where(noon < 0, seconds, seconds % (_DAY / 2) + noon * _DAY / 2)
    seconds += _each(part, lambda digits: float(f"0.{digits}"))
    seconds += _each(zone, lambda text: _seconds(f"00:00{text or 'Z'}"))
    values = (days * _DAY + seconds) / _DAY
    if (wrong := np.isnan(values) & ~arrow.nulls(cells)).any():
        raise CellError(wrong.argmax(), "is not a date")
    return values


def share_of_dates(strings: Any) -> float:
    """Among the first of these cells, which must be distinct and not blank."""
    texts = _days_of(strings.slice(0, 40))
    found = [bool(_parts(text)) and not _COMPACT.fullmatch(text) for text in texts]
    return sum(found) / max(len(found), 1)


def shown_format(column: Any, order: str, is_trained: bool) -> tuple[str, list[int]]:
    """The order, unless it is given, and the first and last of any two-digit years, in full."""
    if _as_stamps(column) is not None:
        return order, []
    texts = list(set(_days_of(column.cast(pa.string()))))
    if not order:
        if _may_begin_with_year(texts):
            return order, []
        dotted = any("." in match[2] for match in map(_ANY_ORDER.fullmatch, texts) if match)
        evident = "" if dotted and is_trained else shown(_readings(texts, ORDERS[:2], 0))
        order = evident or "dmy" * dotted
    years = np.unique([year for text in texts if (year := _short_year(text, order)) >= 0])
    if not years.size:
        return order, []
    # They begin after their widest gap, in the century that puts their middle in 1940 to 2039.
    gaps = np.diff(years, prepend=years[-1] - 100)
    first, span = int(years[gaps.argmax()]), 100 - int(gaps.max())
    first = 1940 + (first + span // 2 - 1940) % 100 - span // 2
    return order, [first, first + span]


def _as_stamps(column: Any) -> Any:
    """None unless it has a type for dates, or is all in ISO's form."""
    if is_typed(column.type):
        return column.cast(pa.timestamp("ms")) if pa.types.is_date(column.type) else column
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            column.slice(0, 64).cast(pa.string()).cast(pa.timestamp("us", zone))
            return column.cast(pa.string()).cast(pa.timestamp("us", zone))
    return None


def _days_of(strings: Any) -> list[str]:
    days = pc.extract_regex(numbers.without_blanks(pc.unique(strings)), _SPLIT).flatten()[0]
    return [day or "" for day in days.to_pylist()]


def _each(strings: Any, meaning: Callable[[str], float]) -> np.ndarray:
    found, places = arrow.distinct(strings)
    return np.array([meaning(text or "") for text in found.to_pylist()], float)[places]


@functools.lru_cache(2**16)
def _parts(text: str) -> dict[str, datetime.date]:
    """The date in each order that fits. A year of two digits lies in 400 to 499."""
    triples: dict[str, Any] = {}
    if match := _ANY_ORDER.fullmatch(text):  # dateutil would swap parts until they fit.
        a, _, b, c = match.groups()
        triples = {"dmy": (c, b, a), "mdy": (c, a, b)}
        triples |= {"ymd": (a, b, c)} if len(a + b + c) == 6 and len(c) == 2 else {}
    elif match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        triples = dict.fromkeys(ORDERS, match.groups())
    elif len(text) < 50 and _DAY_AND_YEAR.fullmatch(text):
        words = re.findall(r"\d+|[^\W\d_]+", text)
        if any(map(_PARSER.info.month, words)):  # It would fill in a part that is missing.
            with contextlib.suppress(ValueError):
                return dict.fromkeys(ORDERS, _PARSER.parse(" ".join(words)).date())
    dates = {}
    for order, (year, month, day) in triples.items():
        with contextlib.suppress(ValueError):
            dates[order] = datetime.date(_PARSER.info.convertyear(int(year)), int(month), int(day))
    return dates


def _short_year(text: str, order: str) -> int:
    """Or -1 if it has none."""
    date = _parts(text).get(order or "dmy") or _parts(text).get("mdy")
    return date.year % 100 if date and date.year // 100 * 100 == _LEAP_CYCLE else -1


def _readings(texts: list[str], orders: Iterable[str], first_year: int) -> Readings:
    def day(date: datetime.date | None) -> float:
        if date and date.year // 100 * 100 == _LEAP_CYCLE:
            start = first_year or 1969
            month = datetime.date(start + (date.year - start) % 100, date.month, 1)
            return month.toordinal() + date.day - 1 - _EPOCH
        return date.toordinal() - _EPOCH if date else math.nan

    return {order: np.array([day(_parts(text).get(order)) for text in texts]) for order in orders}


def _may_begin_with_year(texts: list[str]) -> bool:
    """31/01/24 always could, so that counts only with dashes, or if it brings the dates closer."""
    texts = [text for text in texts if _ANY_ORDER.fullmatch(text)]
    readings = _readings(texts, ORDERS, 0)
    *others, own = (np.ptp(each) if texts else math.nan for each in readings.values())
    return not math.isnan(own) and ("-" in texts[0] or not any(span <= own for span in others))


@functools.lru_cache(2**17)  # A day has fewer seconds.
def _seconds(time: str) -> float:
    """Since midnight in UTC, of a time that ends with its zone."""
    try:
        return parser.isoparse(f"1970-01-01T{'0' * (time[1] == ':')}{time}").timestamp()
    except ValueError:
        return math.nan
