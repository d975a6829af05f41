"""The native solver of a path, in _cpp/kernels/path. It takes arrays that are at hand.

What it keeps from one penalty to the next has sizes that depend on the data, so it is no XLA call.
"""

import ctypes
import math
import threading
import weakref
from typing import NamedTuple

import numpy as np

from sagapp_jax._primitives import native
from sagapp_jax._problem.problem import Problem
from sagapp_jax._system import host


class PathPlan(NamedTuple):
    """The penalties, and where to start."""

    l1: np.ndarray
    l2: np.ndarray
    reaches: np.ndarray  # How far to follow the secant of the last two solutions.
    tol: float
    max_epochs: float
    w: np.ndarray | None
    intercept: np.ndarray | None  # The user's.
    held: np.ndarray  # Rows to score,
    held_weights: np.ndarray  # and their weights in that.
    stop: np.ndarray  # Another thread may set this one number,
    done: np.ndarray  # and read in this one how many penalties are done.


class Followed(NamedTuple):
    """For each penalty, up to the first that it gave up on."""

    columns: np.ndarray  # Those that ever have any weight.
    w: np.ndarray  # Of shape (penalties, columns, margins).
    intercept: np.ndarray
    objective: np.ndarray
    gap: np.ndarray
    rounding: np.ndarray  # The part of the gap that allows for it.
    epochs: np.ndarray
    at_zero: np.ndarray
    start: np.ndarray  # The objective before the first step.
    held_loss: np.ndarray  # The weighted sum.


class ColumnCopy:
    """A problem's columns, but for those whose 1-norm over their l1 factor is below `least`.

    It serves any problem with the same rows, factors and bounds. Those must be zero or infinite.
    """

    def __init__(self, problem: Problem, least: float) -> None:
        penalty, self._handle = problem.penalty, ctypes.c_void_p()
        given = penalty.factors, penalty.scales, penalty.lower, penalty.upper
        factors, scales, lower, upper = (
            np.asarray(none if x is None else x, np.float64)
            for x, none in zip(given, (1, 1, -np.inf, np.inf), strict=True)
        )
        operands = native.matrix_operands(problem.rows) | {"least": np.float64(least)}
        operands |= {"l1_factors": factors * scales, "l2_factors": factors * scales**2}
        operands |= {"lower": lower, "upper": upper}
        operands["fit_intercept"] = np.int32(problem.fit_intercept)
        self._read = host.arrays(operands)  # The copy points into them.
        host.call("copy_columns", self._read, ctypes.byref(self._handle))
        weakref.finalize(self, host.function("free_columns"), self._handle)

    def follow(self, problem: Problem, plan: PathPlan) -> Followed:
        """The problem must be centred."""
        loss, count, k = problem.loss, plan.l1.size, math.prod(problem.margin_shape)
        level = np.zeros(k) if problem.level is None else np.asarray(problem.level, np.float64)
        offset = 0 if problem.offset is None else np.abs(np.asarray(problem.offset)).mean(axis=0)
        label = loss.mean_label_terms(np.asarray(problem.labels), np.asarray(problem.weights))
        numbers = {
            **{name: getattr(plan, name) for name in ("l1", "l2", "reaches", "tol", "max_epochs")},
            "parameters": [*loss.parameters, 0],
            "smoothness": loss.smoothness,
            "curvature": problem.smoothness,
            "least_terms": np.max(offset) + np.abs(level).max() + label,
            "numbers": np.empty((count, 7)),
            "intercepts": np.empty((count, k)),
        }
        operands = {name: np.asarray(x, np.float64) for name, x in numbers.items()}
        if plan.intercept is not None:
            operands["intercept"] = np.asarray(plan.intercept) - level
        more = {"w": plan.w, "given_centres": problem.centres, "margins": np.int32(k)}
        more |= native.sample_operands(problem) | {"stop": plan.stop, "done": plan.done}
        more |= {"held": plan.held.astype(np.uint32), "held_weights": plan.held_weights}
        more["held_labels"] = np.asarray(problem.labels)[plan.held]
        columns, w = host.call("follow_path", operands | more, self._handle, loss=str(loss.kernel))
        columns, done = columns.view(np.uint32), int(plan.done[0])
        w, intercept = w.view(problem.dtype).reshape(done, columns.size, k), operands["intercepts"]
        intercept = intercept[:done] + level
        if loss.coupled:
            intercept -= intercept.mean(axis=1, keepdims=True)
        return Followed(columns.astype(np.intp), w, intercept, *operands["numbers"][:done].T)


class SharedCopy:
    """One `ColumnCopy` for any number of paths and threads, made when it is first asked for."""

    def __init__(self) -> None:
        self._copy: ColumnCopy | None = None
        self._least, self._lock = math.inf, threading.Lock()

    def of(self, problem: Problem, least: float) -> ColumnCopy:
        """It is made again only if it may lack a column that is now wanted."""
        with self._lock:
            if self._copy is None or least < self._least:
                self._copy = None  # Two at once would take twice the memory.
                self._copy, self._least = ColumnCopy(problem, least), least
            return self._copy
