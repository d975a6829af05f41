"""The few sizes to which arrays are padded, so that problems of like size share a program."""

LARGEST_COPY = 2**20  # Longer arrays get their room when they are made, or none.
ROOMS = 2**16, 2**18, LARGEST_COPY  # For entries.


def fine(size: int) -> int:
    """Adds at most an eighth."""
    step = 1 << max(size.bit_length() - 4, 0)
    return -(-size // step) * step


def coarse(size: int, ladder: tuple[int, ...]) -> int:
    """The first rung that holds it. Above the ladder it is `fine`."""
    return next((rung for rung in ladder if size <= rung), fine(size))


def room(entries: int) -> int:
    """For a new array of entries. Pages that are never written take no memory.

    A small one gets its room when it is solved, since copying it then costs next to nothing.
    """
    return coarse(entries, ROOMS) if ROOMS[0] // 4 < entries < 2**30 else max(entries, 1)
