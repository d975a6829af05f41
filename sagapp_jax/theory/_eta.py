"""η, measured with the library's own steps."""

import functools
import math
import time

import jax
import numpy as np
from jax import Array

from sagapp_jax._methods.method import Course
from sagapp_jax._methods.named import saga
from sagapp_jax._methods.state import State, init, run
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import checks

_SHORTEST = 0.02  # Seconds. A call this long hides the cost of making it.
_MOST_DRAWS = 2**30


def measure_eta(
    problem: Problem, *, backend: str = "auto", threads: int | None = 1, repeats: int = 3
) -> float:
    """Times SAGA++'s two kinds of draw on this problem and machine::

        η = (time of a full pass / n) / time of a single step

    Each includes its update of the weights, so η can exceed one if the data are tiny or d is far
    above the number of entries. Compilation is left out. The two kinds take turns, for at least n
    rows and about 20 ms each, and the fastest turn of each counts.

    Args:
        problem: From `make_problem`.
        backend: As for `init`.
        threads: The most threads for a native full pass, or None for one on each core.
        repeats: The number of turns, after one to warm up.

    >>> import sagapp_jax as sagapp
    >>> problem = sagapp.make_problem([[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]], [0, 1, 1], l2=0.1)
    >>> measure_eta(problem) > 0
    True
    """
    if checks.is_traced(problem, repeats):
        raise TypeError("measure_eta reads the clock, so it cannot run under jit, scan or vmap")
    repeats = checks.count("repeats", repeats, minimum=1)
    state = init(problem, saga(), backend=backend, threads=threads)
    problem, course = state.problem, state._chain
    n = problem.shape[0]

    def seconds(size: int, draws: int) -> float:
        nonlocal course
        start = time.perf_counter()
        course = jax.block_until_ready(_draw(problem, course, np.int32(draws), size))
        return time.perf_counter() - start

    def enough_draws(size: int) -> int:
        seconds(size, 0)  # Compiles it.
        draws = n // size
        while (taken := seconds(size, draws)) < _SHORTEST and draws < _MOST_DRAWS:
            draws = min(draws * math.ceil(_SHORTEST / max(taken, _SHORTEST / 16)), _MOST_DRAWS)
        return draws

    plan = [(size, enough_draws(size)) for size in (1, n)]
    turns = [
        [seconds(size, draws) / (size * draws) for size, draws in plan] for _ in range(repeats)
    ]
    random, sequential = np.min(turns, axis=0)
    return float(sequential / random)


# Donating the course keeps a copy of it out of the times, and leaves the user's problem alone.
@functools.partial(jax.jit, static_argnames="size", donate_argnames="course")
def _draw(problem: Problem, course: Course, draws: Array, size: int) -> Course:
    return run(State(problem, course), jax.random.key(0), draws, batch_size=size)._chain
