"""Calls a native kernel on arrays that are at hand, with no program to compile.

Twin of _cpp/kernels/bind/host.h. Any number of threads may call at once.
"""

import array
import ctypes
import functools
from typing import Any

import numpy as np

from sagapp_jax._system import libraries

_XLA_TYPES = {np.int32: 4, np.uint32: 8, np.float32: 11, np.float64: 12}
_Make = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_size_t)


class _HostCall(ctypes.Structure):
    _fields_ = (
        ("names", ctypes.c_char_p),
        ("loss", ctypes.c_char_p),
        ("buffers", ctypes.c_void_p),
        ("count", ctypes.c_size_t),
        ("threads", ctypes.c_size_t),
        ("make", _Make),
        ("owner", ctypes.py_object),
    )


@_Make
def _make(owner: list[np.ndarray], size: int) -> int | None:
    try:
        owner.append(np.empty(size, np.uint8))
    except MemoryError:
        return None
    return address(owner[-1])


def address(x: Any) -> int:
    """Of an array's first number. NumPy's own ways to ask are slow, but work for any array."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(x))
    except (TypeError, ValueError):
        return x.ctypes.data


@functools.cache
def function(name: str) -> Any:
    kernel = getattr(libraries.load("kernels"), f"sagapp_{name}")
    kernel.restype = ctypes.c_char_p
    return kernel


def arrays(operands: dict[str, Any]) -> dict[str, np.ndarray]:
    """As a kernel reads them. None is left out."""
    return {name: np.ascontiguousarray(x) for name, x in operands.items() if x is not None}


def call(
    name: str, operands: dict[str, Any], *more: Any, loss: str = "", threads: int = 1
) -> list[np.ndarray]:
    """Returns the bytes that the kernel asked for. It checks each operand's type and size, and
    writes its other results into some of them."""
    operands, made = arrays(operands), list[np.ndarray]()
    buffers = array.array("Q")
    for x in operands.values():
        buffers.extend((address(x), x.size, _XLA_TYPES.get(x.dtype.type, 0)))
    names = " ".join([*operands, ""]).encode()
    parts = names, loss.encode(), buffers.buffer_info()[0], len(operands), threads, _make, made
    if fault := function(name)(ctypes.byref(_HostCall(*parts)), *more):
        raise (MemoryError if b"bad_alloc" in fault else ValueError)(f"sagapp: {fault.decode()}")
    return made
