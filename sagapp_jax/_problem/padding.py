"""Pads a problem to one of a few sizes, so that problems of like size share a compilation."""

from typing import Any

import jax
import numpy as np

from sagapp_jax._data import sizes
from sagapp_jax._data.aligned import aligned, extended
from sagapp_jax._data.convert import to_flat
from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import Rows
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing import platforms

# The sizes of rows, columns and entries. Plain JAX works through all its padding.
_GENEROUS = (512, 2048, 8192, 16384), (256, 1024, 4096, 8192), sizes.ROOMS
_TIGHT = (), (), (256, 512, 1024, 2048, 4096)
_NARROW = 1024  # Up to this width, centres of zero cost little, and save a program.


def padded(problem: Problem, *, generous: bool, same_shape: bool = False) -> Problem:
    """The same objective, with empty rows of weight zero and empty columns after the real ones.

    The problem must not be traced, and must be as its method views it. One that is not in memory on
    one device, or is huge, is returned as it is. So is a JAX array that plain JAX is to read.

    Args:
        generous: Whether small problems may grow severalfold. The native kernels skip most padding.
        same_shape: Whether to add only room for entries, as a method that draws from n rows needs.
    """
    rows: Any = problem.rows
    if isinstance(rows, Dense):
        rows = to_flat(rows) if generous else rows
        if rows.is_huge or not rows.flat:
            return problem.replace(rows=rows)
    elif type(rows) is not Rows:
        return problem

    def grown(size: int, ladder: tuple[int, ...]) -> int:
        return size if size > sizes.LARGEST_COPY else sizes.coarse(size, ladder)

    heights, widths, rooms = _GENEROUS if generous else _TIGHT
    room = grown(rows.size, rooms)
    # Tying the values' room to the columns' leaves one boundary fewer for two sizes to straddle.
    value_room = room if room <= sizes.LARGEST_COPY else grown(rows.values.size, rooms)
    if isinstance(rows, Rows):
        rows = rows.replace(columns=extended(rows.columns, room))
    rows = rows.replace(values=extended(rows.values, value_room))
    n, d = rows.shape
    if same_shape or n + d > sizes.LARGEST_COPY:
        problem = problem.replace(rows=rows)
    else:
        problem = _reshaped(problem, rows, grown(n, heights), grown(d, widths))
    # On the CPU a compiled program reads NumPy's arrays where they lie.
    return problem if platforms.default_platform() == "cpu" else jax.device_put(problem)


def _reshaped(problem: Problem, rows: Any, height: int, width: int) -> Problem:
    def lengthened(array: Any, size: int) -> Any:
        array = np.asarray(array)
        return extended(array, size, array[-1])

    penalty, n = problem.penalty.columns(slice(None), width), problem.shape[0]
    centres: Any = None if problem.centres is None else extended(problem.centres, width)
    level: Any = problem.level
    if centres is None and problem.fit_intercept and width <= _NARROW:
        centres, level = aligned(width, problem.dtype), np.zeros(problem.margin_shape, rows.dtype)
    if isinstance(rows, Dense):
        own = None if centres is None else aligned(width, problem.dtype)
        own = own if rows.centres is None else extended(rows.centres, width)
        extent = np.array(rows.shape, np.int32) if rows.extent is None else rows.extent
        rows = rows.replace(shape=(height, width), extent=extent, centres=own)
    else:
        rows = rows.replace(
            offsets=lengthened(rows.offsets, height + 1),
            value_offsets=lengthened(rows.value_offsets, height + 1),
            num_columns=width,
        )
    weights = aligned(height, problem.dtype)
    weights[:n] = np.asarray(problem.weights) * (height / n)
    labels = lengthened(problem.labels, height)
    offset = None if problem.offset is None else extended(problem.offset, height)
    collinear = problem.collinear and problem.collinear.resized(height, slice(None), width)
    problem = problem.replace(penalty=penalty, centres=centres, level=level, collinear=collinear)
    return problem.replace(rows=rows, labels=labels, weights=weights, offset=offset)
