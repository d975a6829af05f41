"""One iteration of proximal Newton: a quadratic model, coordinate descent on it, a line search."""

import jax
import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives.plain.descent import Model, descend
from sagapp_jax._primitives.plain.products import by_column, by_row
from sagapp_jax._primitives.records import Columns, NewtonPlan, NewtonStep
from sagapp_jax._problem.problem import Problem

_SUFFICIENT = 0.01  # The share of the promised decrease that a step must achieve.
_SHORTEST = 2.0**-40


def newton_step(
    problem: Problem, columns: Columns, w: Array, intercept: Array, plan: NewtonPlan
) -> NewtonStep:
    """Moves the weights that are non-zero, or that `plan.u_bar` admits."""
    loss, y, weights, penalty = problem.loss, problem.labels, problem.weights, problem.penalty
    margins = by_row(problem.rows, w) + problem.with_offset(intercept)
    slopes = weights * loss.derivative(margins, y)
    curvatures = weights * loss.model_curvature(margins, y)

    model = _model(problem, columns, slopes, curvatures)
    end, epochs = descend(model, penalty, w, -jnp.mean(slopes) * model.intercept_step, plan)
    direction, shifts = end.x - w, columns.factors * end.shifts + end.intercept_shift

    def objective(length: Array | float) -> Array:
        losses = weights * loss.value(margins + length * shifts, y)
        return jnp.mean(losses) + penalty.value(w + length * direction)

    start = jnp.mean(weights * loss.value(margins, y)) + penalty.value(w)
    promised = jnp.mean(slopes * shifts) + penalty.value(end.x) - penalty.value(w)
    # Near the optimum a step still improves the certificate after F can no longer show its gain.
    rounding = 8 * jnp.finfo(w.dtype).eps * (start + jnp.mean(jnp.abs(slopes * margins)))

    def too_long(length: Array) -> Array:
        enough = objective(length) <= start + _SUFFICIENT * length * promised + rounding
        return ~enough & (length >= _SHORTEST)

    length = jax.lax.while_loop(too_long, lambda length: length / 2, jnp.ones_like(start))
    found = length >= _SHORTEST
    return NewtonStep(
        w=jnp.where(
            found, penalty.clipped(jnp.where(length < 1, w + length * direction, end.x)), w
        ),
        intercept=jnp.where(found, intercept + length * end.intercept_shift, intercept),
        table=slopes + curvatures * shifts,
        epochs=epochs,
    )


def _model(problem: Problem, columns: Columns, slopes: Array, curvatures: Array) -> Model:
    rows, n, limits = problem.rows, problem.shape[0], jnp.finfo(problem.dtype)
    shares = curvatures / n
    diagonal = by_column(rows, shares, jnp.square)
    couplings = jnp.zeros_like(diagonal)
    if problem.fit_intercept:
        couplings = by_column(rows, shares)
    intercept_step = problem.fit_intercept / jnp.maximum(jnp.sum(shares), limits.tiny)
    # A column that is nearly constant loses its digits here. Too high a curvature is always safe.
    centred = jnp.maximum(
        diagonal - couplings * intercept_step * couplings, limits.eps**0.5 * diagonal
    )
    return Model(
        columns=columns,
        row_curvatures=shares * columns.factors**2,
        slopes=by_column(rows, slopes) / n,
        curvatures=jnp.maximum(centred, limits.tiny),
        couplings=couplings,
        intercept_step=intercept_step,
    )
