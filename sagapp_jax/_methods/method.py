"""What a method is to `init`, `step`, `run` and `solve`."""

from typing import Any, ClassVar, Protocol, Self

from jax import Array

from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Pass, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import support
from sagapp_jax._tracing.pytree import Pytree


class Point(Pytree):
    """Where a round of `solve` ends."""

    w: Array
    intercept: Array
    table: Array
    refresh: Array  # How far the next full pass moves the table to the gradients.
    decrement: Array | None = None  # Of the Newton step that led here. Infinite if none did.


class CheckResult(Pytree):
    """What `solve`'s check tells the next round."""

    seen: Pass
    profile: Profile
    objective: Array
    gap: Array
    goal: Array  # The gap at which the solver stops.
    objective_rose: Array  # Whether the last round ended at a higher objective than it began.
    epochs: Array
    epochs_left: Array  # Zero if the solver has stopped.
    # Only the guard of the default method reads these.
    at_zero: Array  # F(0).
    tol: Array
    best: tuple[Array, Array]  # The best w and intercept so far.
    rescue: Array  # Whether the last round gained too little, so that a gradient step is due.
    confirm: Array  # Whether only a Newton step's decrement is lacking for the solver to stop.
    tilt: Array | None = None  # See ModelPlan. `seen` already includes it.

    @property
    def begun(self) -> Array:
        """Whether the point is any more than the model with no weights."""
        return (self.epochs > 0) | (self.objective < (1 - 1e-5) * self.at_zero)


class Runner(Protocol):
    """A method's state within `solve`, which takes a full pass and a check between two rounds."""

    def round(
        self, problem: Problem, point: Point, check: CheckResult, key: Array
    ) -> tuple[Self, Point, Array]:
        """Goes on from the point. Returns the next one, and the epochs taken."""


class Gradient(Pytree):
    """A point, with the loss's derivatives there."""

    w: Array
    intercept: Array
    table: Array
    u_bar: Array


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
    """What `auto`, `saga_plus_plus` and the like return, for `init` and `solve`. It is opaque."""

    feature: ClassVar[support.Feature]
    # Whether it is free to pad and centre the problem, and never diverges.
    adaptive: ClassVar[bool] = False

    def view(self, problem: Problem, backend: Backend) -> Problem:
        """The problem as `runner` takes it."""
        return problem.centred() if self.adaptive else problem.uncentred().gathered()

    def course(self, problem: Problem, w: Array, intercept: Array, backend: Backend) -> Course:
        """Starts with the gradients at the given point in the table."""
        raise NotImplementedError

    def runner(
        self, problem: Problem, point: Point, profile: Profile, backend: Backend
    ) -> tuple[Runner, Point]:
        """Starts within `solve`. Also returns the point to check first."""
        raise NotImplementedError


def check_method(method: Any, problem: Problem | None = None, *features: Any) -> None:
    if not isinstance(method, Method):
        ours = getattr(method, "__module__", "").startswith("sagapp_jax.") and callable(method)
        hint = f": call it, as in {method.__name__}()" if ours else ""
        raise TypeError(f"method must be a method such as saga_plus_plus(), not {method!r}{hint}")
    if problem is not None:
        support.check(*problem.features, method.feature, *features)
