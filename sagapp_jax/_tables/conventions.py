"""Cells that have several readings: by the decimal mark, or by the order of a date's parts."""

from typing import NamedTuple

import numpy as np

from sagapp_jax._files.encoding import MARKS
from sagapp_jax._tables.source import CellError

# For each mark or order, the value of each distinct cell, or NaN where the cell does not fit it.
Readings = dict[str, np.ndarray]
_MARK = "--decimal , or --decimal . (in Python, decimal=)"
_ORDER = "--date-order dmy, mdy or ymd (in Python, date_order=)"


def shown(readings: Readings) -> str:
    """The convention that fits the most cells, unless another fits the very same ones."""
    fits = {name: ~np.isnan(values) for name, values in readings.items()}
    best = max(fits, key=lambda name: fits[name].sum())
    return best if sum((each == fits[best]).all() for each in fits.values()) == 1 else ""


class Convention(NamedTuple):
    """A cell's value depends on `chosen` alone, and never on the other cells.

    Without `doubts`, every cell must fit it. With them it comes from elsewhere, such as training,
    and a cell that fits only another is read by that one. A table that has such a cell and also an
    ambiguous one is refused. Its columns share the set, in which they note what they have met.
    """

    chosen: str = ""
    doubts: set[tuple[str, str]] | None = None

    def values(self, readings: Readings, places: np.ndarray) -> np.ndarray:
        """Each cell's value, given its place among the distinct ones. NaN if it has no reading."""
        every, of_marks = np.array(list(readings.values())), MARKS[0] in readings
        sole = np.fmax.reduce(every)
        unclear = np.fmin.reduce(every) < sole
        if not self.chosen:
            if not unclear.any() and shown(readings):
                unclear = np.isnan(every).any(axis=0) & ~np.isnan(sole)
            _refuse_unclear(unclear[places], of_marks)
            return sole[places]
        own = readings[self.chosen]
        foreign = np.isnan(own) & ~np.isnan(sole)
        if self.doubts is None and foreign.any():
            what = "decimal mark" if of_marks else "order"
            cause = f"does not have this column's {what}, {self.chosen!r}"
            raise CellError(foreign[places].argmax(), cause)
        _refuse_unclear((foreign & unclear)[places], of_marks)
        self.note("ambiguous", unclear[places])
        self.note("foreign", foreign[places])
        return np.where(foreign, sole, own)[places]

    def note(self, doubt: str, cells: np.ndarray) -> None:
        if self.doubts is None or not cells.any():
            return
        self.doubts.add((self.chosen, doubt))
        if {(self.chosen, "ambiguous"), (self.chosen, "foreign")} <= self.doubts:
            what, advice = ("decimal mark", _MARK) if self.chosen in MARKS else ("order", _ORDER)
            raise CellError(
                cells.argmax(),
                f"leaves a doubt: the {what} should be {self.chosen!r}, but some cells of this "
                f"table have another, and some fit both. Say which it has, with {advice}",
            )


def _refuse_unclear(cells: np.ndarray, of_marks: bool) -> None:
    if cells.any():
        raise CellError(
            cells.argmax(),
            f"may have a decimal mark or one between thousands; say which, with {_MARK}"
            if of_marks
            else f"may have the day or the month first, or the year; say which, with {_ORDER}",
        )
