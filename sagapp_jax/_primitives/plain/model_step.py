"""Minimises a quadratic model of the loss plus the penalty, and searches the line to that point.

A Newton step's model has the Hessian of a working set. A gradient step's has only the diagonal, for
all the columns. Columns are centred through the intercept, which is treated as column d.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.control import when
from sagapp_jax._primitives.peers import Peers
from sagapp_jax._primitives.plain import active_groups
from sagapp_jax._primitives.plain.active_set import Unknowns, minimise
from sagapp_jax._primitives.plain.entries import put
from sagapp_jax._primitives.plain.gram import gram, slot_count
from sagapp_jax._primitives.plain.passes import margins
from sagapp_jax._primitives.plain.products import by_column
from sagapp_jax._primitives.plain.sweep_step import ratio
from sagapp_jax._primitives.records import ModelPlan, ModelStep
from sagapp_jax._problem.losses.kinked import Rounded
from sagapp_jax._problem.penalties.groups import Groups
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import times
from sagapp_jax._tracing.pytree import Pytree

_SUFFICIENT = 0.1  # The share of the decrement that a whole step must achieve.
_STEEP = 0.1  # A step may go further if this share of its slope is left at its end.
# With this much left and next to no damping, it is the Hessian's ridge that held the step back, in
# a valley between collinear columns. It then goes to where the slope would vanish.
_VALLEY, _UNDAMPED, _LONGEST = 0.75, 1e-9, 1e4
_MOST_TRIALS = 100


def _column_moments(problem: Problem, c: Array, slopes: Array) -> Array:
    """For each column and then the intercept: the means of c·x, c·x² and each slope times x."""
    factors, n = jnp.concatenate([c, slopes], axis=1), problem.shape[0]
    sums, squares = by_column(problem.rows, factors), by_column(problem.rows, c, jnp.square)
    sums = jnp.concatenate([sums[:, :1], squares, sums[:, 1:]], axis=1) / n
    return jnp.concatenate([sums, jnp.mean(jnp.hstack([c, factors]), axis=0, keepdims=True)])


class _Columns(Pytree):
    """Each array has d + 1 rows."""

    unknowns: Unknowns  # With one column for each class.
    centres: Array
    squares: Array  # The curvature, were the column not centred. Zero if it cannot move.
    curvatures: Array
    groups: Groups | None


def model_step(
    problem: Problem,
    w: Array,
    intercept: Array,
    table: Array,
    plan: ModelPlan,
) -> ModelStep:
    """Never raises the objective by more than rounding."""

    def take(at: ModelStep) -> ModelStep:
        chosen = None if plan.width is None else _choose(problem, at.w, plan)

        def advance(carry: tuple[ModelStep, Array, Array]) -> tuple[ModelStep, Array, Array]:
            at, damping, _ = carry
            end, more = _step(problem, at, plan.replace(damping=damping), chosen)
            return end, _lighter(damping), more

        start = at, jnp.asarray(plan.damping, problem.dtype), jnp.bool_(True)
        return jax.lax.while_loop(lambda carry: carry[2], advance, start)[0]

    zero = jnp.zeros((), problem.dtype)
    return when(
        plan.max_steps > 0, take, ModelStep(w, intercept, table, zero, zero + jnp.inf, zero)
    )


def _lighter(damping: Array) -> Array:
    return jnp.maximum(damping / 10, 1e-20)


def _choose(problem: Problem, w: Array, plan: ModelPlan) -> Array:
    """The working set is the support, then the columns with no l1, then the greatest excess."""
    l1, largest = problem.penalty.strengths()[0], jnp.finfo(problem.dtype).max
    excess = ratio(problem.penalty.pull(plan.u_bar) - l1, plan.magnitudes * jnp.sqrt(plan.counts))
    need = jnp.where(w != 0, jnp.inf, jnp.where(l1 == 0, largest, excess))
    need = need if plan.priorities is None else plan.priorities
    need = jnp.where(plan.steps > 0, jnp.max(need.reshape(len(w), -1), axis=1), -jnp.inf)
    return jnp.argsort(-need)[: slot_count(problem)].astype(jnp.int32)


def _step(
    problem: Problem, at: ModelStep, plan: ModelPlan, chosen: Array | None
) -> tuple[ModelStep, Array]:
    """Also says whether another is to follow."""
    y, weights, n, w, b = problem.labels, problem.weights, problem.shape[0], at.w, at.intercept

    def smooth(duals: Array) -> Any:
        if plan.rounding is None:
            return problem.loss
        return Rounded(
            problem.loss, plan.rounding, duals, 0 if plan.cutoff is None else plan.cutoff
        )

    loss, z = smooth(ratio(at.table, weights)), problem.with_offset(margins(problem, w, b))
    slopes = times(weights, loss.derivative(z, y))
    h = times(weights, loss.damped_curvature(z, y, plan.damping * problem.smoothness))
    columns = _describe(problem, w, b, slopes.reshape(n, -1), h.reshape(n, -1), plan)
    x = columns.unknowns

    diagonal, moving = columns.curvatures[:, None] + x.l2, columns.squares[:, None] > 0
    if columns.groups is None:
        shift = jnp.where(moving, x.best_shift(0, x.slope, diagonal), 0)
    else:
        still = jnp.zeros_like(x.start)
        shift = active_groups.best_shift(x, columns.groups, still, x.slope, diagonal, moving)
    newton: Any = False
    if plan.width is not None:
        newton, by_class = plan.width > 0, h.reshape(n, -1)
        arguments: Any = problem, columns, chosen, by_class, plan
        shift = when(newton, lambda _: _newton(*arguments), shift)
    shift = shift.at[-1].add(-jnp.sum(columns.centres[:, None] * shift, axis=0))
    dw, db = shift[:-1].reshape(w.shape), shift[-1].reshape(b.shape)
    dz = margins(problem, dw, db)

    # The model's own slopes meet the dual's constraints on the working set, as the loss's do not.
    # The misfit is then the duality gap there, to second order.
    predicted = problem.loss.clipped(
        ratio(slopes + problem.loss.curvature_times(h, dz), weights), y
    )
    least = _lighter(plan.damping) * problem.smoothness
    curvatures = smooth(predicted).damped_curvature(z + dz, y, least)
    misfit = jnp.sum(times(weights, (loss.derivative(z + dz, y) - predicted) ** 2 / curvatures))
    unfinished = newton & (plan.peers.mean(misfit / (2 * n)) > plan.target)
    last = at.taken + 1 >= plan.max_steps
    spoils = last & jnp.any((x.start != 0) & (x.start + shift == 0))
    may_stretch = newton & ~spoils & (problem.penalty.lower is None)
    stretches = may_stretch & unfinished, may_stretch & (plan.damping < _UNDAMPED)
    line: Any = z, dz, columns, shift, newton, *stretches, plan.peers
    length, decrement, whole = _search_line(problem.replace(loss=loss), *line)

    def moved(start: Array, change: Array) -> Array:
        return jnp.where(length > 0, start + length * change, start)

    table = jnp.where(newton & (length > 0), predicted, loss.derivative(moved(z, dz), y))
    new = jnp.where(length > 0, x.moved(length * shift)[:-1].reshape(w.shape), w)
    ends = new, moved(b, db), times(weights, table)
    return ModelStep(*ends, length, decrement, at.taken + 1), whole & unfinished & ~last


def _describe(
    problem: Problem, w: Array, b: Array, slopes: Array, h: Array, plan: ModelPlan
) -> _Columns:
    d, limits, penalty = problem.shape[1], jnp.finfo(problem.dtype), problem.penalty
    c = h[:, :1]
    if problem.loss.coupled:
        c = 2 * jnp.max(h * (1 - ratio(h, jnp.sum(h, 1))), 1, keepdims=True)
    sums = plan.peers.mean(_column_moments(problem, c, slopes))
    centres = jnp.where((jnp.arange(d + 1) < d) & problem.fit_intercept, sums[:, 0] / sums[d, 0], 0)
    squares = jnp.where(jnp.append(plan.steps > 0, problem.fit_intercept), sums[:, 1], 0)
    centred = squares - centres * sums[:, 0]
    # It may have no digits left. Too high a curvature is always safe.
    curvatures = jnp.where(centred > limits.eps**0.75 * squares, centred, squares)

    def stacked(of_weights: Any, of_intercept: Any) -> Array:
        top = jnp.broadcast_to(jnp.asarray(of_weights, w.dtype), w.shape)
        last = jnp.broadcast_to(of_intercept, b.shape)
        return jnp.concatenate([top, last[None].astype(top.dtype)]).reshape(d + 1, -1)

    start, (l1, l2) = stacked(w, b), (stacked(each, 0) for each in penalty.strengths())
    tilt = jnp.zeros_like(start) if plan.tilt is None else plan.tilt.reshape(start.shape)
    slope = sums[:, 2:] + tilt
    slope += l2 * start - centres[:, None] * slope[d:]
    lower = stacked(-jnp.inf if penalty.lower is None else penalty.lower, -jnp.inf)
    upper = stacked(jnp.inf if penalty.upper is None else penalty.upper, jnp.inf)
    if (groups := penalty.groups) is not None:
        scales = stacked(groups.scaled(1), 0)
        groups = groups.replace(member=jnp.append(groups.member, groups.member[0]), scales=scales)
    unknowns = Unknowns(start, slope, l1, l2, lower, upper, tilt)
    return _Columns(unknowns, centres, squares, curvatures, groups)


def _newton(problem: Problem, columns: _Columns, chosen: Array, h: Array, plan: Any) -> Array:
    x, d, limits = columns.unknowns, problem.shape[1], jnp.finfo(problem.dtype)
    coupled, own = problem.loss.coupled, jnp.eye(h.shape[1], dtype=h.dtype)
    shared = h if coupled else h[:, :1]
    hessian = plan.peers.mean(gram(problem, chosen, columns.centres[chosen], shared))
    hessian = hessian if coupled or h.shape[1] == 1 else jnp.kron(hessian, own)

    ranks = jnp.append(jnp.arange(chosen.size, dtype=jnp.int32), 0)
    chosen = jnp.append(chosen, d)
    used = jnp.repeat((ranks < plan.width) & (columns.squares[chosen] > 0), h.shape[1])
    part = jax.tree.map(lambda each: jnp.where(used, each[chosen].ravel(), 0), x)
    ridge = jnp.maximum(1e-6 * plan.damping, 64 * limits.eps)
    # A constant column is left with the rounding of its centre, which must not move it.
    squares = jnp.repeat(columns.squares[chosen], h.shape[1])
    centred = jnp.repeat(columns.centres[chosen] != 0, h.shape[1])
    varied = used & ~(centred & (jnp.diag(hessian) <= limits.eps**1.5 * squares))
    part = part.replace(slope=jnp.where(varied, part.slope, part.l2 * part.start))
    hessian = jnp.where(varied[:, None] & varied[None], hessian, 0)
    # Nor must the rounding of a slope, which follows the size of the uncentred column.
    least = limits.eps / 16 * squares + limits.tiny
    hessian += jnp.diag(jnp.where(used, part.l2 + ridge * (jnp.diag(hessian) + part.l2) + least, 1))
    if columns.groups is None:
        shift = minimise(hessian, part)
    else:
        groups = columns.groups.among(x.start, chosen, used)
        shift = active_groups.minimise(hessian, part, groups, used)
    return put(jnp.zeros_like(x.start), chosen, shift.reshape(chosen.size, -1))


def _search_line(
    problem: Problem,
    z: Array,
    dz: Array,
    columns: _Columns,
    shift: Array,
    newton: Any,
    may_stretch: Array,
    may_leap: Array,
    peers: Peers,
) -> tuple[Array, Array, Array]:
    """The whole step if it gains enough, and else at least 3/4 of the best length.

    A Newton step goes on until the slope has flattened. If the loss has a sharp bend there, the row
    that it belongs to is then in the next model.

    Also returns the decrement, and whether the whole step gained more than rounding. Such a step
    may be stretched, which saves steps while margins grow, but spoils the zeros that it makes.
    """
    loss, y, weights, n = problem.loss, problem.labels, problem.weights, problem.shape[0]
    x, groups = columns.unknowns, columns.groups

    def trial(length: Array) -> tuple[Array, ...]:
        """The loss, its slope and its rounding, then the penalty's change and its slope."""
        at, move = z + length * dz, length * shift
        slopes, value = times(weights, loss.derivative(at, y)), jnp.sum(weights * loss.value(at, y))
        size = value + jnp.sum(jnp.abs(slopes * at))
        means = peers.mean(
            jnp.stack([value, jnp.sum(slopes * dz), 8 * jnp.finfo(z.dtype).eps * size]) / n
        )
        w = x.start + move
        change = jnp.sum(x.growth(move) + move * (x.l2 * (x.start + move / 2) + x.tilt))
        push = x.l1 * jnp.sign(w) + x.l2 * w + x.tilt
        if groups is not None:
            change, push = change + groups.change(x.start, move), push + groups.slopes(w)
        return *means, change, jnp.sum(push * shift)

    values, slopes, roundings, changes, pushes = jax.lax.map(trial, jnp.arange(2, dtype=z.dtype))
    decrement = -(slopes[0] + changes[1])
    allowed = values[0] - _SUFFICIENT * jnp.maximum(decrement, 0) + roundings[0]
    sound = jnp.isfinite(decrement)

    def narrow(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, low, high, slope = carry
        middle = jnp.where(low > 0, (low + high) / 2, high / 4)
        _, of_loss, _, _, of_penalty = trial(middle)
        there = of_loss + of_penalty
        lower, higher = jnp.stack([middle, high, there]), jnp.stack([low, middle, slope])
        return count + 1, *jnp.where(there <= 0, lower, higher)

    def wide(carry: tuple[Array, ...]) -> Array:
        count, low, high, slope = carry
        precision = jnp.where(newton & (slope < -decrement / 2), 16 * jnp.finfo(z.dtype).eps, 0.25)
        return (count < _MOST_TRIALS) & (high - low > precision * high)

    # A whole gradient step may overshoot, so where rounding hides that, only slopes decide.
    credible = newton | (decrement > 100 * roundings[0])
    whole = sound & credible & (values[1] + changes[1] <= allowed)
    start: Any = (
        jnp.int32(0),
        whole.astype(z.dtype),
        sound.astype(z.dtype),
        jnp.full_like(allowed, -jnp.inf),
    )
    length = jax.lax.while_loop(wide, narrow, start)[1]
    whole &= decrement > 100 * roundings[0]
    left = -(slopes[1] + pushes[1]) / decrement
    valley = may_leap & (left > _VALLEY)

    def stretched(length: Array) -> Array:
        flat = 1 / jnp.maximum(1 - left, 1 / _LONGEST)
        further = jnp.where(valley, flat, jnp.minimum(1 + 2 * left, 2))
        value, _, _, change, _ = trial(further)
        return jnp.where(value + change < values[1] + changes[1], further, length)

    length = when(whole & (valley | (may_stretch & (left > _STEEP))), stretched, length)
    return length, jnp.where(sound, jnp.abs(decrement), jnp.inf), whole
