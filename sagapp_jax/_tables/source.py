"""What every reader of tables gives: names, and then rows in batches."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

MAX_COLUMNS = 2**20


class Batch(NamedTuple):
    """Consecutive rows, as an Arrow array for each column."""

    columns: list[Any]
    rows: int
    place: Callable[[int], str]  # Such as "line 7", for one of its rows.
    account: Callable[[], None] = lambda: None  # To be called for each batch, in order.


@dataclasses.dataclass
class Source:
    """An open table. Any thread may call one of the `batches` to get its rows."""

    name: str
    names: list[str]
    batches: Iterator[Callable[[], Batch]]
    has_header: bool = True
    separator: str = ""  # Empty if the columns have types of their own.
    # Whether a line of bare separators is a row of blanks, unless only such lines follow it.
    keeps_blank_rows: bool = False


class CellError(Exception):
    """A fault in one cell of a column. The message goes on from the cell's text."""

    def __init__(self, row: Any, cause: str) -> None:
        super().__init__(cause)
        self.row = int(row)


def quoted(text: object) -> str:
    """Short, and with no control codes."""
    text = str(text)
    return repr(text[:40] + "..." * (len(text) > 40))
