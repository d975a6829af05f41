"""Works a few items ahead on other threads, and keeps their order."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from sagapp_jax._system.cpus import usable_cores

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# One thread reads and gathers for all the others, and cannot keep more than this busy.
_MAX_THREADS = 8


def map_ahead(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int | None
) -> Iterator[_Result]:
    """Like `map`, in bounded memory. A fault of `items` also waits for its turn."""
    threads = min(threads or usable_cores(), _MAX_THREADS)
    if threads == 1:
        yield from map(work, items)
        return
    pending: collections.deque[Future[_Result]] = collections.deque()
    rest, fault = iter(items), None
    with ThreadPoolExecutor(threads) as pool:
        while True:
            try:
                pending.append(pool.submit(work, next(rest)))
            except StopIteration:
                break
            except Exception as error:
                fault = error
                break
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    if fault:
        raise fault
