"""The default method's sweeps: SAGA++ with the additions that docs/algorithm.md describes."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods import dual_ascent
from sagapp_jax._methods.method import CheckResult, Point
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._primitives import linear
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.records import Pass, Profile, SweepPlan
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules.losses import LOG_LINKED
from sagapp_jax._tracing.axes import any_class
from sagapp_jax._tracing.pytree import Pytree, static
from sagapp_jax._tracing.reduce import totals

_ROW_COST = 16.0  # The work on a row apart from its entries, counted in entries.
_EPOCHS_IF_HARD = 32  # A problem that takes this long gets the safest sweeps.


class DefaultRunner(Pytree):
    """Chooses each round's working set, steps and length."""

    tuning: Tuning = static()
    backend: Backend
    steps: Array  # For each column, were it in the working set.
    scale: Array  # Of the steps. Zero until the first sweeps set it.
    balance: Array
    penalty_gap: Array

    @staticmethod
    def start(
        problem: Problem, tuning: Tuning, profile: Profile, backend: Backend
    ) -> "DefaultRunner":
        # A float32 power is several times as fast, and a step needs few digits.
        rarity = jnp.exp(-tuning.rarity_power * jnp.log(profile.counts.astype(jnp.float32)))
        # The step of a column with no entries, or vanishing ones, would overflow.
        usable = profile.magnitudes > jnp.finfo(problem.dtype).tiny ** 0.4
        usable &= problem.penalty.movable
        steps = jnp.where(usable, rarity / profile.magnitudes**2, 0)
        zero = jnp.zeros((), problem.dtype)
        return DefaultRunner(tuning, backend, steps, zero, zero + tuning.balance, zero)

    def round(
        self, problem: Problem, point: Point, check: CheckResult, key: Array
    ) -> tuple["DefaultRunner", Point, Array]:
        ascents: Any = 0
        if ascends := dual_ascent.may_serve(problem, check, self.tuning):
            ahead = dual_ascent.plan(problem, check, self.tuning, self.steps, self.scale == 0)
            start = point.w, point.intercept, check.seen.table
            end = self.backend.dual_ascent(problem, *start, ahead, key)
            point, ascents = point.replace(w=end.w, intercept=end.intercept), end.sweeps
            left = jnp.where(ascents > 0, 0, check.epochs_left)
            check = check.replace(seen=check.seen.replace(table=end.table), epochs_left=left)
        plan = self.plan(problem, point, check)
        w = problem.penalty.only(plan.steps > 0, point.w)
        swept = self.backend.sweeps(problem, w, point.intercept, check.seen, plan, key)
        refresh = jnp.zeros_like(point.refresh)  # It would spoil the table as a dual point.
        point = Point(swept.w, problem.loss.centred(swept.intercept), swept.table, refresh)
        # The ascent keeps its turn until it stalls, along a path too.
        waiting = ascends and (self.scale == 0) & (swept.sweeps == 0) & (end.stalled == 0)
        scale = jnp.where(waiting, 0, swept.scale)
        runner = self.replace(scale=scale, balance=plan.balance, penalty_gap=swept.penalty_gap)
        return runner, point, (swept.sweeps + ascents).astype(problem.dtype)

    def tempered(self, problem: Problem, check: CheckResult) -> CheckResult:
        """Caps the table for a cold start under a log link.

        A step is explicit in ū, through which one large count would throw its margins far off.
        """
        if problem.loss.name not in LOG_LINKED:
            return check
        most = self.tuning.caution * problem.smoothness * problem.weights

        def capped(seen: Pass) -> Pass:
            return linear.mean_row(problem, self.backend, jnp.clip(seen.table, -most, most))

        return check.replace(seen=when(~check.begun & (check.epochs_left > 0), capped, check.seen))

    def working_steps(self, problem: Problem, point: Point, check: CheckResult) -> Array:
        """The steps, with zero outside the working set."""
        excess = problem.penalty.excess_at(point.w, check.seen.u_bar, self.tuning.admission)
        wanted = any_class((point.w != 0) | (excess >= 0)) & problem.penalty.movable
        return jnp.where(wanted, self.steps, 0)

    def plan(self, problem: Problem, point: Point, check: CheckResult) -> SweepPlan:
        """It follows the rows and columns that count, and so is the same with any padding."""
        tuning, profile, n, dtype = self.tuning, check.profile, problem.shape[0], problem.dtype
        rows, l2 = jnp.maximum(profile.rows, 1), problem.penalty.replace(ridges=None).strengths()[1]
        steps = self.working_steps(problem, point, check)
        if self.backend.is_plain:  # Batches move a common column's ū far, and read it in any case.
            common = (profile.counts > tuning.common_column) & problem.penalty.movable
            steps = jnp.where(common, self.steps, steps)
        own_steps = steps * profile.magnitudes * profile.magnitudes  # XLA would keep the squares.
        entries, row_steps = totals(
            jnp.where(steps > 0, profile.counts, 0), own_steps * profile.counts
        )
        # Beside very long rows, an intercept with a column's step would hardly move.
        least = tuning.intercept_share * row_steps / rows / jnp.sqrt(rows)
        intercept_step = problem.fit_intercept * jnp.maximum(rows**-tuning.rarity_power, least)

        mean_row_step = (
            jnp.maximum(row_steps / rows + intercept_step, 1 / rows) * profile.mean_weight
        )
        first = tuning.first_step_curvature / problem.smoothness / mean_row_step
        first /= tuning.caution if problem.loss.name in LOG_LINKED else 1
        scale = jnp.where(self.scale > 0, self.scale, first) * jnp.where(
            check.objective_rose, 0.25, 1
        )
        # A rising objective means that the balance favours long steps too much.
        balance = jnp.where(check.objective_rose, jnp.maximum(self.balance / 2, 0.5), self.balance)

        # With l2 alone, a step of 1 / (n·l2) takes a weight to its optimum in one sweep. A longer
        # one would only lengthen its rows' steps.
        steps /= 1 + steps * scale * n * jnp.reshape(l2, jnp.shape(l2)[:1]) * tuning.ridge_cap

        sweep_cost = entries + _ROW_COST * rows
        pass_in_sweeps = (profile.entries + _ROW_COST * rows + 2 * profile.columns) / sweep_cost
        length = tuning.effort * pass_in_sweeps + tuning.growth * check.epochs
        window = 2 + tuning.window_growth * check.epochs
        # A round needs a few windows, in which to win back the scale after a rise.
        length = jnp.minimum(length, jnp.maximum(tuning.most_effort * pass_in_sweeps, 3 * window))
        longest = tuning.longest_round / math.prod(problem.margin_shape)
        length = jnp.minimum(length, jnp.maximum(4, longest / sweep_cost))
        window = jnp.floor(jnp.minimum(window, length))
        length = window * jnp.round(length / window)
        if problem.penalty.ridges is not None:  # They stand in for groups, and soon go out of date.
            length = window = jnp.minimum(window, 2)

        # With l1 the penalty gap is nearly all of the gap. Without, its share has to be learnt.
        share = jnp.where(problem.penalty.l1 > 0, 1, jnp.minimum(self.penalty_gap / check.gap, 1))
        target = share * jnp.maximum(tuning.safety * check.goal, tuning.depth * check.gap)
        return SweepPlan(
            steps=steps,
            counts=profile.counts,
            rows=profile.rows,
            intercept_step=intercept_step,
            scale=scale,
            gain=jnp.asarray(tuning.gain, dtype),
            balance=balance,
            relaxation=jnp.minimum(tuning.relaxation + check.epochs / _EPOCHS_IF_HARD, 1),
            first_sweep=jnp.int32(check.epochs),
            max_sweeps=jnp.int32(jnp.minimum(length, check.epochs_left)),
            window=jnp.int32(window),
            target=jnp.where(problem.penalty.absent, -1, target),
        )
