"""What every reader of tables gives: names, and then rows in batches."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Sequence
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
    texts: Collection[int] = ()  # Columns whose strings are text by their type, or by their quotes.
    unused: Collection[int] = ()  # Columns that are no features, such as the index of a frame.
    likely_mark: str = ""  # For numbers whose own column does not show its decimal mark.
    doubts: set[tuple[str, str]] = dataclasses.field(default_factory=set)  # See `Convention`.


class Clues(NamedTuple):
    """What is known of a file before it is opened."""

    names: Sequence[str] = ()  # Some that its header is likely to have.
    has_header: bool | None = None
    follows_a_table: bool = False  # Whether the names are that table's whole header.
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
