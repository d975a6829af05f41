"""An array whose final length is not known, built without a second copy."""

import contextlib
import mmap
import sys

import numpy as np
import numpy.typing as npt


class GrowingArray:
    """Lives in a memory map of its own, which Linux grows by moving pages rather than bytes.

    Spare room is never touched, so it takes no memory.
    """

    def __init__(self, dtype: npt.DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._memory = allocate(mmap.PAGESIZE)
        self.size = 0

    def extend(self, more: np.ndarray) -> None:
        """Appends a contiguous array of the same dtype."""
        start = self.size * self._dtype.itemsize
        if (end := start + more.nbytes) > len(self._memory):
            self._resize(1 << end.bit_length())
        # NumPy copies without the interpreter's lock, so the threads that parse go on meanwhile.
        np.frombuffer(self._memory, self._dtype, more.size, start)[:] = more
        self.size += more.size

    def finish(self) -> np.ndarray:
        """Returns the array, which takes over the memory."""
        if sys.platform == "linux":
            self._memory.resize(max(self.size * self._dtype.itemsize, 1))
        return np.frombuffer(self._memory, self._dtype, self.size)

    def _resize(self, capacity: int) -> None:
        if sys.platform == "linux":
            self._memory.resize(capacity)
        else:
            larger, used = allocate(capacity), self.size * self._dtype.itemsize
            larger[:used] = memoryview(self._memory)[:used]
            self._memory = larger


def allocate(capacity: int) -> mmap.mmap:
    memory = mmap.mmap(-1, capacity, flags=mmap.MAP_PRIVATE)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):  # Huge pages spare most page faults, where they exist.
            memory.madvise(mmap.MADV_HUGEPAGE)
    return memory
