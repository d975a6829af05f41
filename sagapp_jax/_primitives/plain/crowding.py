"""Steps that allow for the rows of a batch pushing the same columns at once.

If c rows push a column, its step γ is divided by c^p, and a row must allow for moving its margin by
γ·c^(1 − p)·x² there. Adding those up is always safe. But rows push together mostly along their
mean, and once a batch solves for that direction, the rest add up about as a root of squares.
One batch shows how far: further where columns copy each other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import sampling
from sagapp_jax._primitives.plain import dense, products
from sagapp_jax._primitives.plain.sweep_step import ratio
from sagapp_jax._primitives.plain.working_set import WorkingSet
from sagapp_jax._primitives.records import SweepPlan
from sagapp_jax._problem.problem import Problem

_POWER_ITERATIONS = 6
_SAMPLE = 4096  # The rows that give the mean. Any direction is valid, and the mean is the best.
# Where a batch solves for the mean: p, the least share of the root that is allowed for, and the
# factor on the plan's balance, which would else answer the rows' longer steps by shortening all.
_POWER, _LEAST_SHARE, _BALANCE = 0.15, 0.1, 2


class Reach(NamedTuple):
    """How far a batch moves each row's margin, before the plan's scale."""

    own: Array  # For each unit of the row's change.
    common: Array | None = None  # A vector v: margins also move by v·(v·changes).


Measure = Callable[[Any], Reach]  # Takes a batch.


def allowed_for(
    problem: Problem, plan: SweepPlan, working: WorkingSet
) -> tuple[SweepPlan, Measure]:
    """The problem and the plan are in the view of the `working` set."""
    size, rows = working.batches.shape[1], problem.rows
    others = (size - 1) * jnp.mean(problem.weights > 0, dtype=problem.dtype)
    if dense.is_dense(rows) and (matrix := dense.matrix_of(rows)) is not None:
        crowd = 1 + (size - 1) * _alignment(problem, matrix, plan)
        return _by_sums(plan, crowd, crowd)
    crowds = 1 + others * jnp.maximum(plan.counts - 1, 0) / jnp.maximum(plan.rows - 1, 1)
    if problem.margin_shape or problem.loss.kinked:  # `along_the_mean` needs a curvature.
        return _by_sums(plan, crowds, 1 + others)
    sample = working.batches.ravel()[:_SAMPLE]
    shares = ((sample < problem.shape[0]) / jnp.sum(sample < problem.shape[0])).astype(rows.dtype)
    mean = working.batch(problem, sample).spread(jnp.zeros_like(plan.steps), shares)
    return _by_roots(plan, crowds, 1 + others, mean, working.batch(problem, working.batches[0]))


def _by_sums(plan: SweepPlan, crowds: Array, whole: Array) -> tuple[SweepPlan, Measure]:
    """With p = 1/2. The `whole` batch pushes the intercept."""
    roots, root = jnp.sqrt(crowds), jnp.sqrt(whole)
    long = plan.steps * roots

    def measure(X: Any) -> Reach:
        return Reach(X.times(lambda pick: pick(long), jnp.square) + plan.intercept_step * root)

    return plan.replace(
        steps=plan.steps / roots, intercept_step=plan.intercept_step / root
    ), measure


def _by_roots(
    plan: SweepPlan, crowds: Array, whole: Array, mean: Array, first: Any
) -> tuple[SweepPlan, Measure]:
    # A float32 power is several times as fast, and a step needs few digits.
    steps = plan.steps * jnp.exp(-_POWER * jnp.log(crowds.astype(jnp.float32)))
    intercept_step = plan.intercept_step * whole**-_POWER
    more, more_of_intercept = steps * crowds - plan.steps, intercept_step * (whole - 1)
    pull = steps * mean
    length = jnp.sqrt(jnp.sum(pull * mean) + intercept_step)

    def parts(X: Any) -> tuple[Array, Array, Array]:
        alone = X.times(lambda pick: pick(plan.steps), jnp.square) + plan.intercept_step
        squares = X.sums(lambda x, pick: (pick(more) * x * x) ** 2) + more_of_intercept**2
        common = ratio(X.times(lambda pick: pick(pull)) + intercept_step, length)
        return alone, jnp.sqrt(squares), common

    alone, roots, common = parts(first)
    lengths = jnp.sqrt(alone + roots)

    def moves(v: Array) -> Array:
        """Of the `first` batch's margins, apart from the common one."""
        v = ratio(v, lengths)
        totals = first.spread(jnp.zeros_like(steps), v)
        image = first.times(lambda pick: pick(steps) * pick(totals)) + intercept_step * jnp.sum(v)
        return ratio(image - common * dense.dot(common, v), lengths)

    # Rows that step at once are stable if each allows for half of their strongest joint push.
    share = jnp.fmax(_top_eigenvalue(moves, lengths) / 2, _LEAST_SHARE)

    def measure(X: Any) -> Reach:
        alone, roots, common = parts(X)
        return Reach(alone + share * roots, common)

    changes = {"steps": steps, "intercept_step": intercept_step, "balance": _BALANCE * plan.balance}
    return plan.replace(**changes), measure


def along_the_mean(problem: Problem, old: Array, change: Array, reach: Reach) -> Array:
    """Corrects the changes that `samples` found alone, to first order, for their common move."""
    if (v := reach.common) is None:
        return change
    weights, y = problem.weights, problem.labels
    curvatures = weights * problem.loss.steepness(ratio(old + change, weights), y)
    yields = v * curvatures / (1 + reach.own * curvatures)
    pushed, given = dense.dot(jnp.stack([change, yields]), v)
    change -= yields * (pushed / (1 + given))
    low, high = problem.loss.slopes(y)
    return jnp.where(weights > 0, jnp.clip(change, weights * low - old, weights * high - old), 0)


def _alignment(problem: Problem, X: Array, plan: SweepPlan) -> Array:
    """Dense rows share every column, but push together only as far as they point the same way.

    This is the top eigenvalue of their matrix of cosines, over n, by power iteration.
    """
    lengths = jnp.sqrt(products.by_row(problem.rows, plan.steps, jnp.square) + plan.intercept_step)

    def moves(v: Array) -> Array:
        v = ratio(v, lengths)
        image = dense.dot(X, plan.steps * dense.dot(v, X)) + plan.intercept_step * jnp.sum(v)
        return ratio(image, lengths)

    return _top_eigenvalue(moves, lengths) / len(X)


def _top_eigenvalue(product: Callable[[Array], Array], like: Array) -> Array:
    def iterate(_: Array, v: Array) -> Array:
        return product(ratio(v, jnp.linalg.norm(v)))

    counters = jnp.indices((1, len(like)), jnp.uint32)[:, 0]
    start = sampling.random_fraction(jnp.zeros(2, jnp.uint32), counters).astype(like.dtype) - 0.4
    return jnp.linalg.norm(jax.lax.fori_loop(0, _POWER_ITERATIONS, iterate, start))
