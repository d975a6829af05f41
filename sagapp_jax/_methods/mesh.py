"""The default method on a mesh, whose devices merge once in a round. See docs/devices.md."""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._data.shards import Shards
from sagapp_jax._methods.default import DefaultRunner
from sagapp_jax._methods.method import CheckResult, Point
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree

_MOST_SWEEPS = 4  # In a round. With more, the devices drift too far apart.
_FIRST_DAMPING = 0.02
# Times those of one device.
_RELAXATION = 0.4  # Each device counts its changes as if the others made them too.
_BALANCE = 3  # Longer steps clear the noise that each refresh leaves in ū.
_LONGEST_UNPROVED = 7  # Rounds between two checks that can give a certificate.


class MeshRunner(Pytree):
    """Takes short rounds, and damps them as far as the devices' differences require."""

    local: DefaultRunner
    damping: Array  # A column's pull towards the last merge, as a share of its curvature.
    unproved: Array  # Rounds since the table was last left as the sweeps had it.
    gap: Array

    def round(
        self, problem: Problem, point: Point, check: CheckResult, key: Array
    ) -> tuple["MeshRunner", Point, Array]:
        raised = jnp.maximum(4 * self.damping, _FIRST_DAMPING)
        damping = jnp.where(check.objective_rose, raised, 0.9 * self.damping)
        plan = self.local.plan(problem, point, check.replace(objective_rose=jnp.bool_(False)))
        sweeps = jnp.minimum(plan.window, _MOST_SWEEPS).clip(max=plan.max_sweeps)
        smoothness = problem.smoothness * check.profile.mean_weight
        brake = damping * smoothness * jnp.maximum(sweeps, 1).astype(damping.dtype)
        scale = jnp.minimum(plan.scale, 1 / brake)  # Beyond this it would no longer matter.
        sizes = check.profile.counts * check.profile.magnitudes**2

        def damped(step: Array, size: Array) -> Array:
            return step / (1 + brake * scale * step * size)

        plan = plan.replace(
            steps=damped(plan.steps, sizes),
            intercept_step=damped(plan.intercept_step, plan.rows),
            scale=scale,
            balance=_BALANCE * plan.balance,
            relaxation=_RELAXATION * plan.relaxation,
            max_sweeps=sweeps,
            window=sweeps,
        )
        w = problem.penalty.only(plan.steps > 0, point.w)
        swept = self.local.backend.sweeps(problem, w, point.intercept, check.seen, plan, key)

        # Only a refresh tells a device how its rows differ from the others', but only a table that
        # was not refreshed gives a good certificate. So near the end, rounds take turns.
        taken, near = sweeps.astype(problem.dtype), 10 * check.goal
        closing = check.gap < jnp.minimum(near, self.gap / 2)
        prove = (swept.penalty_gap <= near) & ((self.unproved > 0) | closing)
        prove |= (self.unproved >= _LONGEST_UNPROVED) | (taken >= check.epochs_left)
        refresh = jnp.where(prove, 0, 1 / (1 + 2 * swept.step_curvature))
        local = self.local.replace(scale=swept.scale, penalty_gap=swept.penalty_gap)
        runner = MeshRunner(local, damping, jnp.where(prove, 0, self.unproved + 1), check.gap)
        return runner, Point(swept.w, swept.intercept, swept.table, refresh), taken


def for_problem(problem: Problem, runner: DefaultRunner) -> DefaultRunner | MeshRunner:
    """The runner itself, unless the problem is on a mesh."""
    if not isinstance(problem.rows, Shards):
        return runner
    zero = jnp.zeros_like(runner.scale)
    return MeshRunner(runner, zero, jnp.int32(0), zero)
