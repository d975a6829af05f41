"""Refuses text that is nearly all blanks or comments, of which a tiny archive holds gigabytes."""

from sagapp_jax._files.rows import FormatError

FREE_LINES, LINES_FOR_EACH_NUMBER = 2**23, 16
FREE_BYTES, BYTES_FOR_EACH_NUMBER = 2**28, 2**10


class Allowance:
    """How much more text a file may have. Each label, value or weight in it earns some."""

    def __init__(self) -> None:
        self._lines, self._bytes = FREE_LINES, FREE_BYTES

    def spend(self, block: bytes, lines: int, numbers: int) -> None:
        """Accounts for a block that was parsed, and raises FormatError if it was too much."""
        self._lines += LINES_FOR_EACH_NUMBER * numbers - lines
        self._bytes += BYTES_FOR_EACH_NUMBER * numbers - len(block)
        if self._lines < 0:
            limit = f"{FREE_LINES:,} lines, and {LINES_FOR_EACH_NUMBER}"
        elif self._bytes < 0:
            limit = f"{FREE_BYTES >> 20} MiB, and {BYTES_FOR_EACH_NUMBER} bytes"
        else:
            return
        raise FormatError(
            f"the text is nearly all blanks or comments; remove them. The limit is {limit} more "
            "for each number so far"
        )
