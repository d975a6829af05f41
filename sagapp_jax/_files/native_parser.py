"""Calls the C++ parser, which runs without the interpreter's lock."""

import ctypes

import numpy as np

from sagapp_jax._files.rows import Rows


class _Output(ctypes.Structure):
    """`Output` in _cpp/reader/parser.h."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("labels", "ends", "indices", "values")),
        *((name, ctypes.c_int64) for name in ("rows", "entries", "lines", "first_repeat")),
    )


def parse(library: ctypes.CDLL, block: bytes, lowest: int, highest: int) -> Rows | None:
    """Parses whole lines, or returns None for a block that the Python parser must look at."""
    # The shortest row is "1\n" and the shortest entry " 1:1". Pages that stay unused cost nothing.
    labels, ends = np.empty(len(block) // 2, np.float64), np.empty(len(block) // 2, np.int64)
    indices, values = np.empty(len(block) // 4, np.int32), np.empty(len(block) // 4, np.float64)
    output = _Output(*(array.ctypes.data for array in (labels, ends, indices, values)))
    function = library.sagapp_parse_libsvm
    function.restype = ctypes.c_bool
    if not function(block, ctypes.c_size_t(len(block)), lowest, highest, ctypes.byref(output)):
        return None
    return Rows(
        labels[: output.rows],
        ends[: output.rows],
        indices[: output.entries],
        values[: output.entries],
        output.lines,
        output.first_repeat if output.first_repeat >= 0 else None,
    )
