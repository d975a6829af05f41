"""Counters on standard error, for work that the solver's own bar does not cover."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def counter(shown: bool, **settings: Any) -> Iterator[Callable[[int], object]]:
    """Yields a function that adds to the count. The line is cleared at the end."""
    if not shown:
        yield lambda count: None
        return
    from tqdm import tqdm  # It is slow to import, and often not needed.

    with tqdm(leave=False, **settings) as bar:
        yield bar.update


def rows(shown: bool) -> Any:
    return counter(shown, desc="reading", unit=" rows", unit_scale=True, delay=0.5)
