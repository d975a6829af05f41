"""Takes each round of the default method: sweeps, Newton steps, a matrix-free round, or a gradient
step.

docs/algorithm.md gives the guarantee.
"""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods import choice, quasi_newton
from sagapp_jax._methods.default import DefaultRunner
from sagapp_jax._methods.method import CheckResult, Point
from sagapp_jax._methods.reweighting import Reweighting
from sagapp_jax._methods.smoothing import Smoothing
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import ModelPlan, ModelStep, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import any_class
from sagapp_jax._tracing.pytree import Pytree

_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-20


class GuardedRunner(Pytree):
    """Follows a round that gained too little with a gradient step from the best point."""

    sweeper: DefaultRunner
    newton: Array  # Whether Newton steps have taken over from the sweeps.
    damping: Array  # See ModelPlan.
    smoothing: Smoothing | None = None
    reweighting: Reweighting | None = None

    def round(
        self, problem: Problem, point: Point, check: CheckResult, key: Array
    ) -> tuple["GuardedRunner", Point, Array]:
        """Each primitive does nothing unless it is chosen, so no buffer passes through a branch."""
        rules, profile, rescue = self.sweeper, check.profile, check.rescue
        chosen = choice.choose(problem, rules, point, check, self.newton)
        kinds = choice.rounds(problem, rules, check.tilt is not None)
        width, most_steps, target = chosen.width, chosen.max_steps, chosen.target
        newton = chosen.newton & ~rescue & (check.epochs_left > 0)
        modelled = newton | rescue

        left, passes = jnp.where(modelled, 0, check.epochs_left), jnp.zeros_like(check.epochs)
        if chosen.passes is not None:
            most = jnp.floor(jnp.minimum(chosen.passes, left))
            start = point.replace(table=check.seen.table)
            point, passes = quasi_newton.descend(problem, rules, start, check, most)
            check = check.replace(seen=check.seen.replace(table=point.table))
        sweeping = check.replace(epochs_left=jnp.where(passes > 0, 0, left))
        sweeping = rules.tempered(problem, sweeping)
        separable, reweighting, smoothing = problem, self.reweighting, self.smoothing
        if reweighting is not None:
            reweighting, separable = reweighting.separable(problem, point.w, sweeping)
        if smoothing is not None:
            smoothing, target = smoothing.planned(problem, rules.backend, point, check, target)
        if kinds.sweeps:
            sweeper, end, swept = self.sweeper.round(separable, point, sweeping, key)
        else:
            sweeper, swept = self.sweeper, jnp.zeros_like(check.epochs)
            end = point.replace(refresh=jnp.zeros_like(point.refresh))
        w = problem.penalty.only(rules.steps > 0, jnp.where(rescue, check.best[0], end.w))
        intercept = jnp.where(rescue, check.best[1], end.intercept)
        plan = ModelPlan(
            max_steps=jnp.int32(jnp.where(newton, most_steps, rescue)),
            target=target,
            width=jnp.int32(jnp.where(newton, width, 0)) if kinds.newton else None,
            damping=jnp.where(newton, self.damping, 1),
            steps=rules.steps,
            rows=profile.rows,
            counts=profile.counts,
            magnitudes=profile.magnitudes,
            u_bar=check.seen.u_bar,
            tilt=check.tilt,
            priorities=problem.penalty.priorities(w, check.seen.u_bar),
            rounding=None if smoothing is None else smoothing.width,
            cutoff=None if smoothing is None else smoothing.cutoff(problem),
            renewal=chosen.renewal,
            share=chosen.share,
        )
        step = rules.backend.model_step(problem, w, intercept, end.table, plan)

        w, damping = step.w, self.damping
        if rules.tuning.damping is None:
            damping = jnp.where(newton, self._next_damping(problem, check, step), damping)
        if smoothing is not None:
            settled = newton & (step.length >= 1) & (step.taken < most_steps)
            smoothing = smoothing.replace(settled=settled)
        if problem.loss.coupled:
            # Where l1 does not decide among the weights with the same loss, take the least.
            least, penalty = problem.loss.centred(w), problem.penalty
            decided = (penalty.strengths()[0] > 0) | (penalty.clipped(least) != least)
            w = jnp.where(modelled & ~any_class(decided)[:, None], least, w)
        point = Point(
            w,
            problem.loss.centred(step.intercept),
            step.table,
            end.refresh,
            jnp.where(newton, step.decrement, self._unknown_decrement(problem, profile)),
        )
        taken = jnp.where(modelled, jnp.minimum(check.epochs_left, step.taken), swept + passes)
        under_way = jnp.where(rescue, self.newton, chosen.newton)
        return GuardedRunner(sweeper, under_way, damping, smoothing, reweighting), point, taken

    def _next_damping(self, problem: Problem, check: CheckResult, step: ModelStep) -> Array:
        """It never exceeds the curvature at which the typical slope would use up the objective.

        More would not keep a step from a sharp bend in the loss, but only slow it between bends.
        """
        change = jnp.where(step.length >= 1, 0.1, jnp.clip(0.3 / step.length, 1, 10))
        change *= 0.1 ** (step.taken - 1)
        # If a whole step gains only rounding, the damping may be all that holds it back.
        idle = step.decrement < 16 * jnp.finfo(problem.dtype).eps * check.objective
        change *= jnp.where(idle & (step.length >= 1), 0.1, 1)
        sizes = self.sweeper.backend.table_sizes(problem, check.seen.table)
        slope = sizes.positive + sizes.negative
        most = jnp.fmin(slope / check.objective * slope / problem.smoothness, 1)
        return jnp.maximum(jnp.minimum(change * self.damping, most), _LEAST_DAMPING)

    def _unknown_decrement(self, problem: Problem, profile: Profile) -> Array:
        """Zero if no Newton step could find it."""
        fits = profile.columns <= choice.most_columns(problem, self.sweeper)
        return jnp.where(fits, jnp.inf, 0).astype(problem.dtype)


def guarded(
    problem: Problem, tuning: Tuning, point: Point, profile: Profile, backend: Backend
) -> tuple[GuardedRunner, Point]:
    """See `Method.runner`."""
    sweeper = DefaultRunner.start(problem, tuning, profile, backend)
    damping = jnp.asarray(tuning.damping or _FIRST_DAMPING, problem.dtype)
    runner = GuardedRunner(sweeper, jnp.bool_(False), damping)
    if problem.loss.kinked:
        runner = runner.replace(
            smoothing=Smoothing(jnp.full_like(damping, jnp.inf), jnp.bool_(False))
        )
    if problem.penalty.groups is not None:
        runner = runner.replace(reweighting=Reweighting.start(problem))
    return runner, point.replace(decrement=runner._unknown_decrement(problem, profile))
