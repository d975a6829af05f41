"""Whether the default method's next round is Newton steps, and which.

The choice is by counted cost, and never by the clock.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import Rows
from sagapp_jax._methods.default import DefaultRunner
from sagapp_jax._methods.method import CheckResult, Point
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.plain.gram import holds_all_columns
from sagapp_jax._primitives.records import Profile
from sagapp_jax._problem.losses.squared import Squared
from sagapp_jax._problem.losses.targets import Targets
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import any_class
from sagapp_jax._tracing.reduce import totals

_CHEAP = 2e6  # Newton steps may cost this much more than sweeps, since they are surer.
_FEWEST_JOINING = 64  # A working set may grow by this many columns, or double.
_KINKED = 5  # Such a loss takes so many times the steps, or the sweeps.
_GROUPED = 8  # The same, for sweeps with a group penalty.
_SETTLED = 12  # The epochs after which the support hardly grows.
_MOST_STEPS, _LONGEST_ROUND = 16, 3e9  # Of Newton steps between two checks, and their cost.


class Choice(NamedTuple):
    """See ModelPlan for the last three."""

    newton: Array
    width: Array
    max_steps: Array
    target: Array


def most_columns(problem: Problem, rules: DefaultRunner) -> Array:
    return rules.tuning.newton * rules.backend.gram_limits(problem)[0]


def always_newton(problem: Problem, rules: DefaultRunner) -> bool:
    """Whether sweeps can be left out of the program.

    In plain JAX a sweep is hundreds of trips of a loop, and a Newton step a few matrix products.
    """
    plain = rules.backend.is_plain and isinstance(problem.rows, Rows | Dense)
    return plain and rules.tuning.newton and holds_all_columns(problem)


def choose(
    problem: Problem, rules: DefaultRunner, point: Point, check: CheckResult, under_way: Array
) -> Choice:
    """Newton steps that are `under_way` go on unless they have become far dearer than sweeps."""
    profile, tuning, most = check.profile, rules.tuning, most_columns(problem, rules)
    steps = rules.working_steps(problem, point, check)
    held = any_class((point.w != 0) | problem.penalty.unkinked) & (steps > 0)
    counts = jnp.where(steps > 0, profile.counts, 0)
    full = 4 * counts >= jnp.maximum(profile.rows, 1)
    terms = held.astype(counts.dtype), jnp.sign(counts), counts, full * jnp.sign(counts)
    support, *sizes = totals(*terms, jnp.where(full, 0, counts))
    wanted = _Set(*sizes)

    def cost(width: Array) -> Array:
        return _newton_cost(problem, profile, rules.backend, wanted.part(width))

    # The set doubles, unless taking all that is wanted costs less than the rounds on the way.
    joining, most_new = jnp.asarray(_FEWEST_JOINING, support.dtype), profile.rows
    if (groups := problem.penalty.groups) is not None:
        largest = jnp.max(groups.sums(jnp.where(held, 0, jnp.sign(counts))))
        joining, most_new = jnp.maximum(joining, largest), most_new * jnp.maximum(largest, 1)
    doubled = support + jnp.maximum(support, joining)
    whole = jnp.minimum(1.1 * wanted.columns + 16, support + most_new)
    cheap = cost(whole) <= 4 * (cost(doubled) + _pass_cost(problem, profile))
    width = jnp.clip(jnp.where(cheap, whole, jnp.minimum(whole, doubled)), 1, most)
    fits = (wanted.columns <= most) | (support + joining <= 0.9 * most)

    # With l1, there is an optimum with no more weights than rows.
    final = jnp.where(check.epochs >= _SETTLED, 1.1 * support + 16, support + most_new)
    final = jnp.clip(jnp.minimum(wanted.columns, final), 1)
    exact = isinstance(problem.loss, Squared | Targets)
    nearness = jnp.log(check.at_zero / jnp.minimum(check.gap, check.at_zero))
    needed = 1.5 if exact else jnp.fmax(6 - nearness / 2 - check.epochs / 4, 2)
    needed *= _KINKED if problem.loss.kinked else 1
    likely, longest = _epochs_to_come(problem, check)
    sweeps = jnp.where(under_way, 2 * longest, likely) * _sweep_cost(problem, profile, wanted)
    cheaper = (needed * cost(final) <= sweeps + _CHEAP) & (under_way | (final <= most))

    single = exact or tuning.damping is not None
    most_steps = jnp.clip(_LONGEST_ROUND / cost(width), 1, 1 if single else _MOST_STEPS)
    # Until there is a decrease, the goal is still to be set by it.
    goal = jnp.where(check.begun, check.goal, check.tol * check.at_zero)
    goal = jnp.where(problem.has_no_gap, goal * check.tol, goal)
    return Choice(
        newton=(fits & (most > 0) & (cheaper | check.confirm)) | always_newton(problem, rules),
        width=width,
        max_steps=jnp.minimum(most_steps, check.epochs_left),
        target=jnp.maximum(
            tuning.safety * goal, (wanted.columns > width) * tuning.depth * check.gap
        ),
    )


def _epochs_to_come(problem: Problem, check: CheckResult) -> tuple[Array, Array]:
    """That sweeps would need at their rate so far, and the most that is assumed of them."""
    done = jnp.log(jnp.maximum(check.at_zero / check.gap, 1.001))
    left = jnp.log(jnp.maximum(check.gap / jnp.maximum(check.goal, 1e-8 * check.gap), 1))
    # For each factor of e. With l1 the gap is of first order in the table's error, so it lags.
    pace = (2 if problem.margin_shape else 1.2) + 0.5 * (problem.penalty.l1 > 0)
    pace *= _KINKED if problem.loss.kinked else 1
    pace *= 1 if problem.penalty.groups is None else _GROUPED
    usual = -pace * jnp.log(jnp.clip(check.tol, 1e-8, 1e-4))
    most = usual + check.epochs
    return jnp.where(check.epochs > 0, jnp.fmin(check.epochs * left / done, most), most), most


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


def _pass_cost(problem: Problem, profile: Profile) -> Array:
    entry = 0.6 if problem.is_dense else 2.5
    cost = entry * profile.entries + 20 * (profile.rows + profile.columns)
    return cost * (1 + math.prod(problem.margin_shape) // 4)


def _sweep_cost(problem: Problem, profile: Profile, wanted: _Set) -> Array:
    """With its share of the checks."""
    classes, dense = math.prod(problem.margin_shape), problem.is_dense
    entry = 0.6 if dense and classes == 1 else 2.6
    cost = entry * wanted.entries + 50 * profile.rows
    return (
        cost * (1 + classes / 8 if problem.margin_shape else 1) + _pass_cost(problem, profile) / 5
    )


def _newton_cost(problem: Problem, profile: Profile, backend: Backend, chosen: _Set) -> Array:
    """Of one step."""
    classes, dense = math.prod(problem.margin_shape), problem.is_dense
    full, rare = chosen.full_columns + 4, chosen.rare_entries / jnp.maximum(profile.rows, 1)
    together = classes if problem.loss.coupled else 1  # The margins that one matrix has.
    unknowns = together * chosen.columns
    pair = 0.4 + 2 * jnp.minimum(unknowns / 1000, 1) ** 2  # A large matrix misses the cache.
    products = 0.015 * full**2 + rare * (3 + 0.06 * full + pair * rare)
    products *= together * (together + 1) / 2
    products = jnp.maximum(products, 0.01 * (classes * backend.gram_limits(problem)[1]) ** 2)
    passes = (1 + classes) / 2 * ((1.2 if dense else 7) * chosen.entries + 25 * profile.rows)
    solves = classes // together * (1 if problem.penalty.groups is None else 3)
    return passes + profile.rows * products + solves * (0.012 * unknowns + 6) * unknowns**2
