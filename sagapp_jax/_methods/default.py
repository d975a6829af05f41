"""The default method: SAGA++ with the additions that docs/algorithm.md describes."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from sagapp_jax._methods.rounds import Outlook, Point
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Profile, SweepPlan
from sagapp_jax._problem.problem import Problem
from sagapp_jax._pytree import Pytree


class Tuning(Pytree):
    """The default method's constants. benchmarks/ablation.py switches them off one at a time."""

    rarity_power: float = 0.5  # A column's step is its count to minus this, over its size squared.
    first_stiffness: float = 0.5  # The mean of step times curvature, in the first sweep.
    gain: float = 0.25
    balance: float = 2.0
    admission: float = 0.8  # A column at zero joins the working set if |ū| is this share of l1.
    refresh_above: float = 1e6  # Full passes refresh the table while the shortfall is above this.
    effort: float = 2.0  # A round's sweeps read this many times the entries of a full pass,
    growth: float = 0.5  # and then as many more sweeps as this share of those so far.
    safety: float = 0.3


class DefaultRunner(Pytree):
    """Chooses each round's working set, steps and length."""

    tuning: Tuning
    backend: Backend
    scale: Array  # Of the steps. Zero until the first round sets it.
    residual: Array

    @staticmethod
    def start(
        problem: Problem, tuning: Tuning, w: Array, intercept: Array, backend: Backend
    ) -> tuple["DefaultRunner", Point]:
        zero, zeros = jnp.zeros_like(intercept), jnp.zeros_like(problem.labels)
        return DefaultRunner(tuning, backend, zero, zero), Point(w, intercept, zeros, zeros + 1)

    def round(
        self, problem: Problem, point: Point, outlook: Outlook, key: Array
    ) -> tuple["DefaultRunner", Point, Array]:
        tuning, profile, n, dtype = self.tuning, outlook.profile, problem.shape[0], problem.dtype
        usable = profile.magnitudes**2 > jnp.finfo(dtype).tiny ** 0.8
        pressing = jnp.abs(outlook.seen.u_bar) >= tuning.admission * problem.penalty.l1
        working = usable & ((point.w != 0) | pressing)
        rarity = jnp.where(working, profile.counts**-tuning.rarity_power, 0)
        steps = rarity / jnp.where(working, profile.magnitudes**2, 1)
        intercept_step = problem.fit_intercept * jnp.asarray(n, dtype) ** -tuning.rarity_power

        mean_reach = jnp.sum(rarity * profile.counts) / n + intercept_step
        first = tuning.first_stiffness / problem.loss.smoothness / jnp.maximum(mean_reach, 1 / n)
        scale = jnp.where(self.scale > 0, self.scale, first) * jnp.where(outlook.setback, 0.25, 1)

        sweep_cost = jnp.sum(jnp.where(working, profile.counts, 0)) + 16.0 * n
        pass_cost = problem.rows.columns.size + 16.0 * n + 2.0 * problem.shape[1]
        length = tuning.effort * pass_cost / sweep_cost + tuning.growth * outlook.epochs
        length = jnp.minimum(length, jnp.maximum(4, 3e8 / sweep_cost))
        plan = SweepPlan(
            steps=steps,
            counts=profile.counts,
            intercept_step=intercept_step,
            scale=scale,
            gain=jnp.asarray(tuning.gain, dtype),
            balance=jnp.asarray(tuning.balance, dtype),
            first_sweep=jnp.int32(outlook.epochs),
            max_sweeps=jnp.int32(jnp.minimum(jnp.ceil(length), outlook.epochs_left)),
            target=tuning.safety * self.residual / outlook.shortfall,
        )
        w = jnp.where(usable, point.w, 0)
        swept = self.backend.sweeps(problem, w, point.intercept, outlook.seen, plan, key)

        far = outlook.shortfall * swept.residual > tuning.refresh_above * self.residual
        far = (far | (self.scale == 0)) & (swept.sweeps < outlook.epochs_left) & (tuning.refresh_above<1e20)
        refresh = far / (1 + 2 * swept.stiffness)
        point = Point(swept.w, swept.intercept, swept.table, refresh)
        return self.replace(scale=swept.scale, residual=swept.residual), point, swept.sweeps.astype(dtype)
