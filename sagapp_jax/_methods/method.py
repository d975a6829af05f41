"""What a method is to `init`, `step`, `run` and `solve`."""

from typing import Any, Protocol, Self

from jax import Array

from sagapp_jax._data.shards import Shards
from sagapp_jax._data.stored import IN_BLOCKS, Stored
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree


class Point(Pytree):
    """Where a round of `solve` ends."""

    w: Array
    intercept: Array
    table: Array
    refresh: Array  # How far the next full pass moves each entry of the table to its gradient.
    decrement: Array | None = None  # Of the Newton step that led here. Infinite if none did.


class Outlook(Pytree):
    """What `solve`'s check tells the next round."""

    seen: Pass
    profile: Profile
    objective: Array
    gap: Array
    goal: Array  # The gap at which the solver stops.
    setback: Array  # Whether the last round ended at a higher objective than it began.
    epochs: Array
    epochs_left: Array  # Zero if the solver has stopped.
    # Only the guard of the default method reads these.
    unit: Any = None  # F(0).
    best: Any = None  # The best `w` and `intercept` so far.
    rescue: Any = None  # Whether the last round gained too little, so that a gradient step is due.
    confirm: Any = None  # Whether only a Newton step's decrement is lacking for the solver to stop.
    tilt: Any = None  # See ModelPlan. `seen` already includes it.


class Runner(Protocol):
    """A method's state within `solve`, which takes a full pass and a check between two rounds."""

    def round(
        self, problem: Problem, point: Point, outlook: Outlook, key: Array
    ) -> tuple[Self, Point, Array]:
        """Goes on from the point. Returns the next one, and the epochs taken."""


class Course(Protocol):
    """A method's state within `step` and `run`."""

    @property
    def iterate(self) -> Any:
        """A record with `w`, `intercept`, `table` and `u_bar`."""

    def weights(self, problem: Problem) -> Array:
        """w with any pending updates applied."""

    def segment(self, problem: Problem, key: Array, limit: Array) -> tuple[Self, Array]:
        """Takes from one to `limit` steps, and says how many."""


class Method(Pytree):
    """What `saga_plus_plus` and its siblings return, for `init` and `solve`. It is opaque."""

    def course(self, problem: Problem, w: Array, intercept: Array, backend: Backend) -> Course:
        """Starts with the gradients at the given point in the table."""
        raise NotImplementedError

    def runner(
        self, problem: Problem, point: Point, profile: Profile, backend: Backend
    ) -> tuple[Runner, Point]:
        """Starts within `solve`. Also returns the point to check first."""
        raise NotImplementedError


def check_method(method: Any, problem: Problem | None = None) -> None:
    if not isinstance(method, Method):
        ours = getattr(method, "__module__", "").startswith("sagapp_jax.") and callable(method)
        hint = f": call it, as in {method.__name__}()" if ours else ""
        raise TypeError(f"method must be a method such as saga_plus_plus(), not {method!r}{hint}")
    if problem is not None and problem.margin_shape:
        raise ValueError("the multinomial loss is for solve's default method, and not a named one")
    if problem is not None and isinstance(problem.rows, Stored):
        raise ValueError(f"{IN_BLOCKS}, and so is for solve's default method, not a named one")
    if problem is not None and isinstance(problem.rows, Shards):
        raise ValueError("a problem on a mesh is for solve's default method, and not a named one")
