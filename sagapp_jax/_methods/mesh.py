"""The default method on a mesh, whose devices merge once in a round. See docs/devices.md."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._data.shards import Shards
from sagapp_jax._methods.default import DefaultRunner
from sagapp_jax._methods.method import CheckResult, Point
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree

_SWEEPS = 2  # In a round. With more, the devices drift too far apart.
_FIRST_DAMPING = 0.02
# Times those of one device.
_FIRST_SCALE = 2
_RELAXATION = 0.4  # Each device counts its changes as if the others made them too.
_BALANCE = 3  # Longer steps clear the noise that each refresh leaves in ū.
_FEWEST_UNPROVED, _MOST_UNPROVED = 2, 12  # Rounds between two proofs.
_FIRST_PROOF = 12  # The most sweeps for one, at the start of a run.
_SAFETY = 0.3  # The share of the goal that a proof leaves to the devices' own gaps.


class MeshRunner(Pytree):
    """Takes short rounds, damped as far as the devices' differences require, and then a proof.

    Only a refresh of the table tells a device how its rows differ from the others', but that spoils
    it as a dual point. So in a proof each device sweeps until it has solved its own problem. These
    problems add up to the whole, and so their tables together are feasible for it, even where their
    weights differ.
    """

    local: DefaultRunner
    damping: Array  # A column's pull towards the last merge, as a share of its curvature.
    unproved: Array  # Rounds since the last proof.
    objective: Array  # Before the last round.
    due: Array  # The epochs before which proofs stay short, so that they never take all the time.

    def round(
        self, problem: Problem, point: Point, check: CheckResult, key: Array
    ) -> tuple["MeshRunner", Point, Array]:
        raised = jnp.maximum(4 * self.damping, _FIRST_DAMPING)
        damping = jnp.where(check.objective_rose, raised, 0.9 * self.damping)
        plan = self.local.plan(problem, point, check.replace(objective_rose=jnp.bool_(False)))
        sweeps = jnp.minimum(plan.max_sweeps, _SWEEPS)
        brake = _SWEEPS * damping * problem.smoothness * check.profile.mean_weight
        scale = plan.scale * jnp.where((self.local.scale > 0) | (sweeps == 0), 1, _FIRST_SCALE)
        scale = jnp.minimum(scale, 1 / brake)  # Beyond this it would no longer matter.
        sizes = check.profile.counts * check.profile.magnitudes**2

        settled = self.objective - check.objective <= check.goal
        prove = self.unproved >= jnp.where(settled, _FEWEST_UNPROVED, _MOST_UNPROVED)
        prove |= sweeps >= check.epochs_left
        thorough = prove & (check.epochs >= self.due)
        longest = jnp.int32(jnp.minimum(_FIRST_PROOF + check.epochs / 2, check.epochs_left))

        def damped(step: Array, size: Array) -> Array:
            return step / (1 + ~thorough * brake * scale * step * size)

        plan = plan.replace(
            steps=damped(plan.steps, sizes),
            intercept_step=damped(plan.intercept_step, plan.rows),
            scale=scale,
            balance=_BALANCE * plan.balance,
            relaxation=jnp.where(thorough, 1, _RELAXATION) * plan.relaxation,
            max_sweeps=jnp.where(thorough, longest, sweeps),
            window=sweeps,
            target=_SAFETY * check.goal,
        )
        w = problem.penalty.only(plan.steps > 0, point.w)
        swept = self.local.backend.sweeps(problem, w, point.intercept, check.seen, plan, key)
        refresh = jnp.where(prove | (sweeps == 0), 0, 1 / (1 + 2 * swept.step_curvature))
        # In a long proof, the devices' weights and steps part too far to be worth merging.
        long = swept.sweeps > 2 * _SWEEPS
        old, new = (w, point.intercept, scale), (swept.w, swept.intercept, swept.scale)
        w, intercept, scale = (jnp.where(long, *each) for each in zip(old, new, strict=True))
        local = self.local.replace(scale=scale, penalty_gap=swept.penalty_gap)
        unproved = jnp.where(prove | (sweeps == 0), 0, self.unproved + 1)
        due = jnp.where(long, 2 * (check.epochs + swept.sweeps), self.due)
        runner = MeshRunner(local, damping, unproved, check.objective, due)
        point = Point(w, intercept, swept.table, refresh)
        return runner, point, swept.sweeps.astype(problem.dtype)


def for_problem(problem: Problem, runner: DefaultRunner) -> DefaultRunner | MeshRunner:
    """The runner itself, unless the problem is on a mesh."""
    if not isinstance(problem.rows, Shards):
        return runner
    zero = jnp.zeros_like(runner.scale)
    return MeshRunner(runner, zero, jnp.int32(0), zero, zero)
