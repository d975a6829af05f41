"""Chooses each round of the default method: sweeps, a Newton step, or a gradient step.

The choice is by counted cost, and never by the clock. docs/algorithm.md gives the guarantee.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import any_class, widened
from sagapp_jax._data.dense import Dense
from sagapp_jax._methods import mesh
from sagapp_jax._methods.default import DefaultRunner
from sagapp_jax._methods.method import CheckResult, Point
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import ModelPlan, ModelStep, Profile
from sagapp_jax._problem.losses.squared import Squared
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree
from sagapp_jax._reduce import totals

_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-20
_CHEAP = 1e6  # Newton steps may cost this much more than sweeps, since they are surer.
_FEWEST_JOINING = 64  # A working set may grow by this many columns, or double.
_MOST_STEPS, _LONGEST_ROUND = 16, 2e9  # Of Newton steps between two checks, and their cost.
import os
_KNOB = eval(os.environ.get('KNOB', '2, 0.5, 3e-4, 6, 1.5, 1'))


class GuardedRunner(Pytree):
    """Follows a round that gained too little with a gradient step from the best point."""

    sweeper: DefaultRunner | mesh.MeshRunner
    newton: Array  # Whether Newton steps have taken over from the sweeps.
    damping: Array  # See ModelPlan.

    @property
    def rules(self) -> DefaultRunner:
        return self.sweeper.local if isinstance(self.sweeper, mesh.MeshRunner) else self.sweeper

    def round(
        self, problem: Problem, point: Point, check: CheckResult, key: Array
    ) -> tuple["GuardedRunner", Point, Array]:
        """Each primitive does nothing unless it is chosen, so no buffer passes through a branch."""
        rules, profile, rescue = self.rules, check.profile, check.rescue
        width, chosen, most_steps, target = self._newton_plan(problem, point, check)
        newton = chosen & ~rescue & (check.epochs_left > 0)
        modelled = newton | rescue

        left = jnp.where(modelled, 0, check.epochs_left)
        sweeper, end, swept = self.sweeper.round(
            problem, point, check.replace(epochs_left=left), key
        )
        w = jnp.where(rescue, check.best[0], end.w)
        w = jnp.where(widened(rules.steps, w) > 0, w, 0)
        intercept = jnp.where(rescue, check.best[1], end.intercept)
        plan = ModelPlan(
            max_steps=jnp.int32(jnp.where(newton, most_steps, rescue)),
            target=target,
            width=jnp.int32(jnp.where(newton, width, 0)) if rules.tuning.newton else None,
            damping=jnp.where(newton, self.damping, 1),
            rows=profile.rows,
            counts=jnp.where(rules.steps > 0, profile.counts, 0),
            magnitudes=profile.magnitudes,
            u_bar=check.seen.u_bar,
            tilt=check.tilt,
        )
        step = rules.backend.model_step(problem, w, intercept, end.table, plan)

        w, damping = step.w, self.damping
        if rules.tuning.damping is None:
            damping = jnp.where(newton, self._next_damping(problem, check, step), damping)
        if problem.margin_shape and not problem.penalty.positive:
            # Where l1 does not decide among the weights with the same loss, take the least.
            l1 = jnp.broadcast_to(problem.penalty.strengths()[0], w.shape)
            free = modelled & ~any_class(l1 > 0)[:, None]
            w = jnp.where(free, problem.loss.centred(w), w)
        point = Point(
            w,
            problem.loss.centred(step.intercept),
            step.table,
            end.refresh,
            jnp.where(newton, step.decrement, self._unknown_decrement(problem, profile)),
        )
        taken = jnp.where(modelled, jnp.minimum(check.epochs_left, step.steps), swept)
        return GuardedRunner(sweeper, jnp.where(rescue, self.newton, chosen), damping), point, taken

    def _next_damping(self, problem: Problem, check: CheckResult, step: ModelStep) -> Array:
        """It never exceeds the curvature at which the typical slope would use up the objective.

        More would not keep a step from a sharp bend in the loss, but only slow it between bends.
        """
        change = jnp.where(step.length == 1, 0.1, jnp.clip(0.3 / step.length, 1, 10))
        change *= 0.1 ** (step.steps - 1)
        slope = jnp.mean(jnp.abs(check.seen.table))
        most = jnp.fmin(slope / check.objective * slope / problem.smoothness, 1)
        return jnp.maximum(jnp.minimum(change * self.damping, most), _LEAST_DAMPING)

    def _unknown_decrement(self, problem: Problem, profile: Profile) -> Array:
        """Zero if no Newton step could find it."""
        fits = profile.columns <= self._most_columns(problem)
        return jnp.where(fits, jnp.inf, 0).astype(problem.dtype)

    def _most_columns(self, problem: Problem) -> Array:
        return self.rules.tuning.newton * self.rules.backend.gram_limits(problem)[0]

    def _newton_plan(
        self, problem: Problem, point: Point, check: CheckResult
    ) -> tuple[Array, Array, Array, Array]:
        """The columns for Newton steps, whether to take any, the most to take, and their target."""
        rules, profile, most = self.rules, check.profile, self._most_columns(problem)
        steps = rules.working_steps(problem, point, check)
        held = (point.w != 0) | (problem.penalty.strengths()[0] == 0)
        held = any_class(held) & (steps > 0)
        counts = jnp.where(steps > 0, profile.counts, 0)
        full = 4 * counts >= jnp.maximum(profile.rows, 1)
        terms = held.astype(counts.dtype), jnp.sign(counts), counts, full * jnp.sign(counts)
        support, *sizes = totals(*terms, jnp.where(full, 0, counts))
        wanted = _Set(*sizes)

        def cost(width: Array) -> Array:
            return _newton_cost(problem, profile, rules.backend, wanted.part(width))

        # The set doubles, unless taking all that is wanted costs little more.
        doubled = support + jnp.maximum(support, _FEWEST_JOINING)
        whole = jnp.minimum(1.1 * wanted.columns + 16, support + profile.rows)
        cheap = cost(whole) <= _KNOB[0] * cost(doubled)
        width = jnp.clip(jnp.where(cheap, whole, jnp.minimum(whole, doubled)), 1, most)
        fits = (wanted.columns <= most) | (support + _FEWEST_JOINING <= 0.9 * most)

        # With l1, there is an optimum with no more weights than rows.
        final = jnp.clip(jnp.minimum(wanted.columns, support + profile.rows), 1)
        exact = isinstance(problem.loss, Squared)
        nearness = jnp.log(check.unit / jnp.minimum(check.gap, check.unit))
        needed = 1.5 if exact else jnp.fmax(_KNOB[3] - nearness / 2 - check.epochs / 4, 2)
        sweeps = _epochs_to_come(problem, check) * _sweep_cost(problem, profile, wanted)
        cheaper = (needed * cost(final) <= sweeps + _CHEAP) & (final <= most)
        chosen = fits & (most > 0) & (self.newton | cheaper | check.confirm)

        single = exact or rules.tuning.damping is not None
        most_steps = jnp.clip(_LONGEST_ROUND / cost(width), 1, 1 if single else _MOST_STEPS)
        # Until there is a decrease, the goal is still to be set by it.
        goal = jnp.where(check.objective < check.unit, check.goal, check.tol * check.unit)
        goal = jnp.where(problem.penalty.absent, goal * check.tol, goal)
        target = jnp.maximum(_KNOB[1] * goal, (wanted.columns > width) * _KNOB[2] * check.gap)
        return width, chosen, jnp.minimum(most_steps, check.epochs_left), target


def guarded(
    problem: Problem, tuning: Tuning, point: Point, profile: Profile, backend: Backend
) -> tuple[GuardedRunner, Point]:
    """See `Method.runner`."""
    sweeper = DefaultRunner.start(problem, tuning, profile, backend)
    damping = jnp.asarray(tuning.damping or _FIRST_DAMPING, problem.dtype)
    runner = GuardedRunner(mesh.for_problem(problem, sweeper), jnp.bool_(False), damping)
    return runner, point.replace(decrement=runner._unknown_decrement(problem, profile))


def _epochs_to_come(problem: Problem, check: CheckResult) -> Array:
    """That sweeps would need at their rate so far, but hardly more than they have had."""
    done = jnp.log(jnp.maximum(check.unit / check.gap, 1.001))
    left = jnp.log(jnp.maximum(check.gap / jnp.maximum(check.goal, 1e-8 * check.gap), 1))
    # With l1 the gap is of first order in the table's error, and so falls more slowly.
    usual = -jnp.log(jnp.clip(check.tol, 1e-8, 1e-4)) * (_KNOB[4] + _KNOB[5] * (problem.penalty.l1 > 0))
    most = usual + check.epochs
    return jnp.where(check.epochs > 0, jnp.fmin(check.epochs * left / done, most), most)


# Costs are in about nanoseconds, fitted to tables, one-hot data and text. Only their ratio counts.


class _Set(NamedTuple):
    """The sizes of a set of columns. A full one has entries in a quarter of the rows."""

    columns: Array
    entries: Array
    full_columns: Array
    rare_entries: Array

    def part(self, columns: Array) -> "_Set":
        share = jnp.minimum(columns / jnp.maximum(self.columns, 1), 1)
        return _Set(columns, *(share * size for size in self[1:]))


def _sweep_cost(problem: Problem, profile: Profile, wanted: _Set) -> Array:
    """With its share of the checks."""
    classes, dense = math.prod(problem.margin_shape), isinstance(problem.rows, Dense)
    entry = 0.6 if dense and classes == 1 else 2.6
    cost = entry * wanted.entries + (0.1 if dense else 0.5) * profile.entries + 55 * profile.rows
    return cost * (1 + classes / 8 if problem.margin_shape else 1)


def _newton_cost(problem: Problem, profile: Profile, backend: Backend, chosen: _Set) -> Array:
    """Of one step."""
    classes, dense = math.prod(problem.margin_shape), isinstance(problem.rows, Dense)
    full, rare = chosen.full_columns + 4, chosen.rare_entries / jnp.maximum(profile.rows, 1)
    products = (0.015 * full**2 + rare * (2 + 0.06 * full + 0.4 * rare)) * classes * (classes + 1) / 2
    products = jnp.maximum(products, 0.01 * (classes * backend.gram_limits(problem)[1]) ** 2)
    passes = (1 + classes) / 2 * ((1.2 if dense else 4.5) * chosen.entries + 25 * profile.rows)
    unknowns = classes * chosen.columns
    return passes + profile.rows * products + (0.04 * unknowns + 15) * unknowns**2
