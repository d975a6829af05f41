"""The default method: SAGA++ with the additions that docs/algorithm.md describes."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._axes import widened
from sagapp_jax._methods.method import Outlook, Point
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Profile, SweepPlan
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree
from sagapp_jax._reduce import totals

_ROW_COST = 16.0  # The work on a row apart from its entries, counted in entries.
_EPOCHS_IF_HARD = 32  # A problem that takes this long gets the safest sweeps.
_LONGEST_ROUND = 1e9  # In entries, times classes.


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Tuning:
    """The default method's constants. benchmarks/ablation.py switches them off one at a time."""

    rarity_power: float = 1 / 3  # A column's step is count ** -this / magnitude ** 2.
    first_stiffness: float = 1.0  # The mean of step times curvature, in the first sweep.
    gain: float = 0.3  # See SweepPlan.
    balance: float = 1.3
    immediacy: float = 0.25  # See SweepPlan. It rises to one as a problem proves hard.
    ridge_cap: float = 1.0  # Steps are held below 1 / (this · n · l2).
    window_growth: float = 0.1  # A window is two sweeps, plus this share of those so far.
    admission: float = 0.9  # A column at zero joins the working set if |ū| is this share of l1.
    refresh: float = 1.0  # How far early full passes move the table to the gradients.
    effort: float = 2.0  # A round's sweeps may cost as much as this many full passes,
    growth: float = 0.75  # plus this share of the sweeps so far,
    most_effort: float = 16.0  # up to this many full passes.
    depth: float = 3e-4  # It ends early once the working set's slack is this share of the gap.
    safety: float = 0.5  # Or this share of the goal.
    newton: bool = True  # Whether a round may be a Newton step.

    def runner(
        self, problem: Problem, point: Point, profile: Profile, backend: Backend
    ) -> tuple["DefaultRunner", Point]:
        """See `Method.runner`."""
        # A float32 power is several times as fast, and a step needs few digits.
        rarity = jnp.exp(-self.rarity_power * jnp.log(profile.counts.astype(jnp.float32)))
        # The step of a column with no entries, or vanishing ones, would overflow.
        usable = profile.magnitudes > jnp.finfo(problem.dtype).tiny ** 0.4
        steps = jnp.where(usable, rarity / profile.magnitudes**2, 0)
        zero = jnp.zeros((), problem.dtype)
        return DefaultRunner(self, backend, steps, zero, zero + self.balance, zero), point


class DefaultRunner(Pytree):
    """Chooses each round's working set, steps and length."""

    tuning: Tuning
    backend: Backend
    steps: Array  # For each column, were it in the working set.
    scale: Array  # Of the steps. Zero until the first round sets it.
    balance: Array
    slack: Array

    def round(
        self, problem: Problem, point: Point, outlook: Outlook, key: Array
    ) -> tuple["DefaultRunner", Point, Array]:
        plan = self.plan(problem, point, outlook)
        w = jnp.where(widened(plan.steps, point.w) > 0, point.w, 0)
        swept = self.backend.sweeps(problem, w, point.intercept, outlook.seen, plan, key)
        # A refreshed table is a poor dual point, so refresh only while no certificate is in reach.
        # A stiff row's gradient is too noisy to take whole.
        early = swept.slack > jnp.maximum(10 * outlook.goal, 0.01 * outlook.objective)
        early &= swept.sweeps < outlook.epochs_left
        refresh = early * self.tuning.refresh / (1 + 2 * swept.stiffness)
        point = Point(swept.w, problem.loss.centred(swept.intercept), swept.table, refresh)
        runner = self.replace(scale=swept.scale, balance=plan.balance, slack=swept.slack)
        return runner, point, swept.sweeps.astype(problem.dtype)

    def working_steps(self, problem: Problem, point: Point, outlook: Outlook) -> Array:
        """The steps, with zero outside the working set."""
        l1, _ = problem.penalty.strengths()
        pressing = problem.penalty.pull(outlook.seen.u_bar) >= self.tuning.admission * l1
        wanted = (point.w != 0) | pressing  # A column joins for all its classes, or for none.
        return jnp.where(jnp.any(wanted, axis=tuple(range(1, wanted.ndim))), self.steps, 0)

    def plan(self, problem: Problem, point: Point, outlook: Outlook) -> SweepPlan:
        """It follows the rows and columns that count, and so is the same with any padding."""
        tuning, profile, n, dtype = self.tuning, outlook.profile, problem.shape[0], problem.dtype
        rows, (_, l2) = jnp.maximum(profile.rows, 1), problem.penalty.strengths()
        steps = self.working_steps(problem, point, outlook)
        intercept_step = problem.fit_intercept * rows**-tuning.rarity_power
        reaches = steps * profile.magnitudes * profile.magnitudes  # XLA would keep the squares.
        entries, reach = totals(jnp.where(steps > 0, profile.counts, 0), reaches * profile.counts)

        mean_reach = jnp.maximum(reach / rows + intercept_step, 1 / rows) * profile.mean_weight
        first = tuning.first_stiffness / problem.smoothness / mean_reach
        scale = jnp.where(self.scale > 0, self.scale, first) * jnp.where(outlook.setback, 0.25, 1)
        # A rising objective means that the balance favours long steps too much.
        balance = jnp.where(outlook.setback, jnp.maximum(self.balance / 2, 0.5), self.balance)

        # With l2 alone, a step of 1 / (n·l2) takes a weight to its optimum in one sweep. A longer
        # one would only stiffen its rows.
        steps /= 1 + steps * scale * n * jnp.reshape(l2, jnp.shape(l2)[:1]) * tuning.ridge_cap

        sweep_cost = entries + _ROW_COST * rows
        pass_in_sweeps = (profile.entries + _ROW_COST * rows + 2 * profile.columns) / sweep_cost
        length = tuning.effort * pass_in_sweeps + tuning.growth * outlook.epochs
        window = 2 + tuning.window_growth * outlook.epochs
        # A round needs a few windows, in which to win back the scale that a setback took.
        length = jnp.minimum(length, jnp.maximum(tuning.most_effort * pass_in_sweeps, 3 * window))
        longest = _LONGEST_ROUND / math.prod(problem.margin_shape)
        length = jnp.minimum(length, jnp.maximum(4, longest / sweep_cost))
        window = jnp.floor(jnp.minimum(window, length))
        length = window * jnp.round(length / window)

        # With l1 the slack is nearly all of the gap. Without, it is a share that has to be learnt.
        share = jnp.where(problem.penalty.l1 > 0, 1, jnp.minimum(self.slack / outlook.gap, 1))
        target = share * jnp.maximum(tuning.safety * outlook.goal, tuning.depth * outlook.gap)
        return SweepPlan(
            steps=steps,
            counts=profile.counts,
            rows=profile.rows,
            own_counts=profile.own_counts,
            intercept_step=intercept_step,
            scale=scale,
            gain=jnp.asarray(tuning.gain, dtype),
            balance=balance,
            immediacy=jnp.minimum(tuning.immediacy + outlook.epochs / _EPOCHS_IF_HARD, 1),
            first_sweep=jnp.int32(outlook.epochs),
            max_sweeps=jnp.int32(jnp.minimum(length, outlook.epochs_left)),
            window=jnp.int32(window),
            target=jnp.where(problem.penalty.absent, -1, target),
        )
