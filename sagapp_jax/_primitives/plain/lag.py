"""Applies ū and the penalty to weights that some batches have pushed."""

from typing import NamedTuple

from jax import Array

from sagapp_jax._primitives.plain import sweep_step
from sagapp_jax._primitives.plain.parts import Part, fold_parts
from sagapp_jax._primitives.plain.sweep_step import Progress
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import times


class Lag(NamedTuple):
    """The weights stand at w − γ·totals."""

    w: Array  # Where they last caught up.
    totals: Array  # Xᵀ times the table's changes since then.


def within(now: Progress, part: Part) -> Progress:
    return now.replace(shift=part.of(now.shift), u_bar=part.of(now.u_bar))


class CatchUp(NamedTuple):
    """What stays the same in a sweep."""

    problem: Problem
    origin: Array  # From which the weights are shifted.
    gamma: Array
    worth: Array  # Of the n steps in which ū and the penalty would act, a visit stands for so many.
    relaxation: Array

    def part(self, part: Part, own: Progress, totals: Array, visits: Array) -> Progress:
        """After so many rows. The progress is `within` the part, and the totals are whole."""
        gamma, totals = (times(part.fresh, part.of(each)) for each in (self.gamma, totals))
        change = totals / self.problem.shape[0]
        moves = times(gamma, totals), gamma * self.worth * visits, own.u_bar + change
        origin = part.of(self.origin)
        shift = sweep_step.shifted(self.problem, part.places, origin, own.shift, *moves)
        return own.replace(shift=shift, u_bar=own.u_bar + self.relaxation * change)

    def columns(
        self, begin: int, end: Array, now: Progress, lag: Lag, visits: Array
    ) -> tuple[Progress, Array]:
        """Also returns the lag's new w. In one loop, XLA would copy what it reads and writes."""

        def move(part: Part, shift: Array) -> Array:
            own = within(now.replace(shift=shift), part)
            return part.put(shift, self.part(part, own, lag.totals, visits).shift)

        def settle(part: Part, wholes: tuple[Array, Array]) -> tuple[Array, Array]:
            u_bar, w = wholes
            own = self.part(part, within(now.replace(u_bar=u_bar), part), lag.totals, visits)
            return part.put(u_bar, own.u_bar), part.put(w, part.of(self.origin) + part.of(shift))

        shift = fold_parts(move, now.shift, len(lag.w), begin, end)
        now = now.replace(shift=shift)
        u_bar, w = fold_parts(settle, (now.u_bar, lag.w), len(lag.w), begin, end)
        return now.replace(u_bar=u_bar), w
