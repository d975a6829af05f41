"""Arrays and matrices whose final size is not known, built without a second copy."""

import contextlib
import mmap
import sys

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp

from sagapp_jax._system import ram


class GrowingArray:
    """Lives in a memory map of its own, which Linux grows by moving pages rather than bytes.

    Spare room is never touched, so it takes no memory.
    """

    def __init__(self, dtype: npt.DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._memory = allocate(mmap.PAGESIZE)
        self.size = 0

    def extend(self, more: np.ndarray) -> None:
        """Appends an array of the same dtype."""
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


class GrowingMatrix:
    """Takes compressed rows, whose columns must be sorted and distinct."""

    def __init__(self, name: str) -> None:
        self._name, self._ends = name, GrowingArray(np.int64)
        self._columns, self._values = GrowingArray(np.int32), GrowingArray(np.float64)
        self._ends.extend(np.zeros(1, np.int64))

    def extend(self, values: np.ndarray, columns: np.ndarray, ends: np.ndarray) -> None:
        check_room(self._name, self._ends.size + ends.size, self._values.size + values.size)
        self._ends.extend(ends.astype(np.int64) + self._values.size)
        self._columns.extend(columns)
        self._values.extend(values)

    def finish(self, width: int, index_base: int = 0) -> sp.csr_matrix:
        values, columns, ends = self._values.finish(), self._columns.finish(), self._ends.finish()
        if index_base:
            columns -= index_base
        X = sp.csr_matrix((values, columns, ends), (ends.size - 1, width))
        X.has_canonical_format = True
        return X


def check_room(name: str, rows: int, entries: int) -> None:
    """Raises if such a matrix, with its labels, would not fit in memory."""
    advice = "Stream them, with `sagapp convert` or `sagapp train --memory`"
    ram.check_room(16 * rows + 12 * entries, f"{name}: the rows", advice)


def allocate(capacity: int) -> mmap.mmap:
    memory = mmap.mmap(-1, capacity, flags=mmap.MAP_PRIVATE)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):  # Huge pages spare most page faults, where they exist.
            memory.madvise(mmap.MADV_HUGEPAGE)
    return memory
