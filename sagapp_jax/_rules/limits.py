"""Limits on counts that a slip can make huge, for every front end. See docs/limits.md."""

import math
from typing import Any

from sagapp_jax._system import ram

MAX_PENALTIES = 100_000
MAX_ESTIMATES = 4_096  # Weights with standard errors, whose covariance is a dense matrix.
# More classes than the key need this many rows for each, on average. Real problems have them.
_ROWS_FOR_EACH_CLASS = {16_384: 8, 4_096: 2}
_ROWS_FOR_A_COLUMN, _WIDEST_GRAM, _FEWEST_ENTRIES = 8, 2048, 2**13


def check_classes(classes: int, rows: int, name: str = "y") -> None:
    """Raises if the labels look like identifiers, each of which would get a model of its own."""
    for limit, needed in _ROWS_FOR_EACH_CLASS.items():
        if classes > limit and rows < needed * classes:
            raise ValueError(
                f"{name} has {classes:,} classes in {rows:,} rows, but the limit is {limit:,} "
                f"unless there are {needed} rows for each. Check that the labels are not "
                "identifiers, or amounts that need a regression loss"
            )


def check_penalties(count: int, shape: tuple[int, ...], dtype: Any) -> None:
    """Raises if a path is too long, or its weights, each of this shape, would not fit in memory."""
    if count > MAX_PENALTIES:
        raise ValueError(f"a path takes at most {MAX_PENALTIES:,} penalties, not {count:,}")
    size = math.prod(shape)
    ram.check_room(
        int(count) * size * dtype.itemsize,
        f"{count:,} penalties with {size:,} weights each",
        "Ask for fewer",
    )


def suits_gram(loss: str, n: int, d: int, targets: int = 1) -> bool:
    """Whether a fit may read just the Gram matrix of the table."""
    tall = d + targets - 1 <= min(n / _ROWS_FOR_A_COLUMN, _WIDEST_GRAM)
    return loss == "squared" and tall and n * d >= _FEWEST_ENTRIES
