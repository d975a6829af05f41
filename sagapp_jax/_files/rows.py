"""What the parsers make of a block of text, and the limits that they keep to."""

from typing import NamedTuple

import numpy as np

MAX_INDEX = 2**31 - 2  # The width of a zero-based file then still fits in an int32.
MAX_LINE_BYTES = 64 * 2**20
TABLE_ADVICE = "to train on a table, name its label with --label, or use load_table"


class Rows(NamedTuple):
    """The rows of one block, each sorted by index. Indices are as the file spells them."""

    labels: np.ndarray  # float64
    ends: np.ndarray  # int64: where each row's entries end
    indices: np.ndarray  # int32
    values: np.ndarray  # float64
    lines: int  # with blank lines and comments
    first_repeat: int | None  # the block's first line, from 0, that repeats an index


class FormatError(Exception):
    """A fault in a file. `line` counts from 0 in the current block, if one line is to blame."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line

    def located(self, name: str, first_line: int = 1) -> ValueError:
        """The error for the user, given the number of the current block's first line."""
        place = name if self.line is None else f"{name}, line {first_line + self.line}"
        return ValueError(f"{place}: {self}")
