"""Chooses each round of the default method: sweeps, a Newton step, or a gradient step.

The choice is by counted cost, and never by the clock. docs/algorithm.md gives the guarantee.
"""

import math

import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import widened
from sagapp_jax._methods import mesh
from sagapp_jax._methods.default import DefaultRunner
from sagapp_jax._methods.method import Outlook, Point
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import ModelPlan, Profile
from sagapp_jax._problem.losses import Squared
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree
from sagapp_jax._reduce import totals

_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-20
_USUAL_EPOCHS = 14  # That sweeps need, on an easy problem.
_CHEAP = 1e6  # Newton steps may cost this much more than sweeps, since they are surer.
_FEWEST_JOINING = 64  # A working set may grow by this many columns, or double.


class GuardedRunner(Pytree):
    """Follows a round that gained too little with a gradient step from the best point."""

    sweeper: DefaultRunner | mesh.MeshRunner
    newton: Array  # Whether Newton steps have taken over from the sweeps.
    damping: Array  # See ModelPlan.

    @property
    def _rules(self) -> DefaultRunner:
        return self.sweeper.local if isinstance(self.sweeper, mesh.MeshRunner) else self.sweeper

    def round(
        self, problem: Problem, point: Point, outlook: Outlook, key: Array
    ) -> tuple["GuardedRunner", Point, Array]:
        """Each primitive does nothing unless it is chosen, so no buffer passes through a branch."""
        rules, profile, rescue = self._rules, outlook.profile, outlook.rescue
        width, chosen = self._newton_width(problem, point, outlook)
        newton = chosen & ~rescue & (outlook.epochs_left > 0)
        modelled = newton | rescue

        left = jnp.where(modelled, 0, outlook.epochs_left)
        sweeper, end, swept = self.sweeper.round(
            problem, point, outlook.replace(epochs_left=left), key
        )
        w = jnp.where(rescue, outlook.best.w, end.w)
        w = jnp.where(widened(rules.steps, w) > 0, w, 0)
        intercept = jnp.where(rescue, outlook.best.intercept, end.intercept)
        plan = ModelPlan(
            wanted=modelled,
            width=jnp.int32(jnp.where(newton, width, 0)) if rules.tuning.newton else None,
            damping=jnp.where(newton, self.damping, 1),
            rows=profile.rows,
            counts=jnp.where(rules.steps > 0, profile.counts, 0),
            tilt=outlook.tilt,
        )
        step = rules.backend.model_step(problem, w, intercept, end.table, plan)

        damping = jnp.where(newton, self._next_damping(problem, outlook, step.length), self.damping)
        w = step.w
        if problem.margin_shape and not problem.penalty.positive:
            # Where l1 does not decide among the weights with the same loss, take the least.
            free = modelled & (problem.penalty.strengths()[0] == 0)
            w = jnp.where(free, problem.loss.centred(w), w)
        point = Point(
            w,
            problem.loss.centred(step.intercept),
            step.table,
            end.refresh,
            jnp.where(newton, step.decrement, self._unknown_decrement(problem, profile)),
        )
        taken = jnp.where(modelled, jnp.minimum(outlook.epochs_left, 1), swept)
        return GuardedRunner(sweeper, jnp.where(rescue, self.newton, chosen), damping), point, taken

    def _next_damping(self, problem: Problem, outlook: Outlook, length: Array) -> Array:
        """It never exceeds the curvature at which the typical slope would use up the objective.

        More would not keep a step from a sharp bend in the loss, but only slow it between bends.
        """
        change = jnp.where(length == 1, 0.1, jnp.clip(0.3 / length, 1, 10))
        slope = jnp.mean(jnp.abs(outlook.seen.table))
        most = jnp.fmin(slope / outlook.objective * slope / problem.smoothness, 1)
        return jnp.maximum(jnp.minimum(change * self.damping, most), _LEAST_DAMPING)

    def _unknown_decrement(self, problem: Problem, profile: Profile) -> Array:
        """Zero if no Newton step could find it."""
        fits = profile.columns <= self._most_columns(problem)
        return jnp.where(fits, jnp.inf, 0).astype(problem.dtype)

    def _most_columns(self, problem: Problem) -> Array:
        return self._rules.tuning.newton * self._rules.backend.gram_limits(problem)[0]

    def _newton_width(
        self, problem: Problem, point: Point, outlook: Outlook
    ) -> tuple[Array, Array]:
        """The columns for a Newton step, and whether to take one."""
        rules, profile, most = self._rules, outlook.profile, self._most_columns(problem)
        steps = rules.working_steps(problem, point, outlook)
        held = (point.w != 0) | (problem.penalty.strengths()[0] == 0)
        held = jnp.any(held, axis=tuple(range(1, held.ndim))) & (steps > 0)
        counts = jnp.where(steps > 0, profile.counts, 0)
        support, wanted, entries = totals(held.astype(counts.dtype), jnp.sign(counts), counts)

        # With l1, there is an optimum with no more weights than rows.
        final = jnp.clip(jnp.minimum(wanted, support + profile.rows), 1)
        joining = jnp.minimum(1.1 * wanted - support + 16, jnp.maximum(support, _FEWEST_JOINING))
        width = jnp.clip(support + joining, 1, most)
        fits = (wanted <= most) | (support + _FEWEST_JOINING <= 0.9 * most)
        length = entries / jnp.maximum(wanted, 1) * final / jnp.maximum(profile.rows, 1)
        steps_needed = 2 if isinstance(problem.loss, Squared) else 6
        newton = steps_needed * _newton_cost(problem, profile, rules.backend, final, length)
        sweeps = _epochs_to_come(outlook) * _sweep_cost(problem, profile, entries)
        cheaper = (newton <= sweeps + _CHEAP) & (final <= most)
        return width, fits & (most > 0) & (self.newton | cheaper | outlook.confirm)


def guarded(
    problem: Problem, sweeper: DefaultRunner, point: Point, profile: Profile
) -> tuple[GuardedRunner, Point]:
    damping = jnp.asarray(_FIRST_DAMPING, problem.dtype)
    runner = GuardedRunner(mesh.for_problem(problem, sweeper), jnp.bool_(False), damping)
    return runner, point.replace(decrement=runner._unknown_decrement(problem, profile))


def _epochs_to_come(outlook: Outlook) -> Array:
    """That sweeps would need at their rate so far, but hardly more than they have had."""
    done = jnp.log(jnp.maximum(outlook.unit / outlook.gap, 1.001))
    left = jnp.log(jnp.maximum(outlook.gap / jnp.maximum(outlook.goal, 1e-8 * outlook.gap), 1))
    most = _USUAL_EPOCHS + outlook.epochs
    return jnp.where(outlook.epochs > 0, jnp.fmin(outlook.epochs * left / done, most), most)


# Costs are in about nanoseconds, fitted to tables, one-hot data and text. Only their ratio counts.


def _sweep_cost(problem: Problem, profile: Profile, entries: Array) -> Array:
    """With its share of the checks."""
    classes = math.prod(problem.margin_shape)
    cost = 2.6 * entries + 0.5 * profile.entries + 55 * profile.rows
    return cost * (1 + classes / 8 if problem.margin_shape else 1)


def _newton_cost(
    problem: Problem, profile: Profile, backend: Backend, width: Array, length: Array
) -> Array:
    """For `width` columns, in which a row has `length` entries."""
    classes = math.prod(problem.margin_shape)
    products = jnp.minimum(0.65 * length**2, 0.02 * width**2) * (classes * (classes + 1) / 2)
    products = jnp.maximum(products, 0.01 * (classes * backend.gram_limits(problem)[1]) ** 2)
    passes = (1 + classes) / 2 * (5 * profile.entries + 120 * profile.rows + 60 * profile.columns)
    return passes + profile.rows * products + 0.04 * (classes * width) ** 3
