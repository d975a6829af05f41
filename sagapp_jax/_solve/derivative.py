"""The derivative of `solve`, by the implicit function theorem on the support.

There the optimum has Xᵀ·a/n + l1·sign(w) + l2·w = 0, where a holds the rows' weighted slopes. So a
change of the inputs that moves this gradient by r moves the optimum by −H⁻¹·r.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from sagapp_jax._axes import times
from sagapp_jax._primitives import linear
from sagapp_jax._problem.problem import Problem
from sagapp_jax._programs import program
from sagapp_jax._solve import hessian
from sagapp_jax._solve.loop import Request
from sagapp_jax._solve.solution import Solution

_Vectors = tuple[Array, Array, Array]  # For the weights, the intercept and the rows.


def differentiable(run: Callable[..., Solution], *arguments: Any) -> Solution:
    """`run(problem, request, ...)`, with derivatives for `w`, `intercept` and `objective`."""
    function = jax.custom_jvp(run)

    def jvp(primals: Any, tangents: Any) -> tuple[Solution, Solution]:
        problem, request, change = primals[0], primals[1], tangents[0]
        if not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(change.rows)):
            raise TypeError("solve has no derivative with respect to X: use lax.stop_gradient(X)")
        best = function(*primals)
        inputs = problem.labels, problem.weights, problem.penalty
        changes = change.labels, change.weights, change.penalty
        moving = tuple(type(each) is not SymbolicZero for each in changes[:2])
        changes = jax.tree.map(
            lambda x, t: _zero(x) if type(t) is SymbolicZero else t, inputs, changes
        )
        at = best.w, best.intercept
        w, intercept, objective = _tangents(problem, request, *at, changes, moving)
        return best, jax.tree.map(_zero, best).replace(
            w=w, intercept=intercept, objective=objective
        )

    function.defjvp(jvp, symbolic_zeros=True)
    return function(*arguments)


def _zero(x: Array) -> Any:
    inexact = jnp.issubdtype(x.dtype, jnp.floating)
    return jnp.zeros_like(x) if inexact else np.zeros(x.shape, jax.dtypes.float0)


@functools.partial(program, static_argnames="moving")
def _tangents(
    problem: Problem, request: Request, w: Array, b: Array, changes: Any, moving: tuple[bool, ...]
) -> _Vectors:
    """`moving` says whether the labels and the weights change. If not, a pass is spared."""
    backend, loss, by_rows = request.backend, problem.loss, any(moving)
    problem = backend.prepared(problem)
    z = linear.margins(problem, backend, w, problem.own_intercept(w, b))
    curvatures = times(problem.weights, loss.curvature(z, problem.labels))
    l1, _ = problem.penalty.strengths()
    support = (w != 0) | ((l1 == 0) & (not problem.penalty.positive))

    def at_fixed_point(y: Array, weights: Array, penalty: Any) -> _Vectors:
        y = y if moving[0] else problem.labels  # A loss need have no finite slope in its label.
        l1, l2 = penalty.strengths()
        objective = jnp.mean(weights * loss.value(z, y)) + penalty.value(w)
        return l1 * jnp.sign(w) + l2 * w, times(weights, loss.derivative(z, y)), objective

    inputs = problem.labels, problem.weights, problem.penalty
    pushes, slopes, objective = jax.jvp(at_fixed_point, inputs, changes)[1]

    def inverse(on_w: Array, on_b: Array) -> tuple[Array, Array]:
        return hessian.solve(problem, request, curvatures, support, on_w, on_b)

    # JAX cannot transpose a kernel. So H·v + Xᵀ·r/n = u is one triangular system in v and r, which
    # comes with its own transpose.
    def forward(_: Any, right: _Vectors) -> _Vectors:
        u, u_b, r = right
        if by_rows:
            seen = linear.mean_row(problem, backend, r)
            u, u_b = u - seen.u_bar, u_b - seen.table_mean
        return *inverse(u, u_b), r

    def backward(_: Any, right: _Vectors) -> _Vectors:
        u, u_b, r = right
        v, v_b = inverse(u, u_b)
        return v, v_b, r - linear.margins(problem, backend, v, v_b) / len(r) if by_rows else r

    nothing = 0 * objective  # Transposing needs each part to depend on the changes.
    right = nothing - pushes, nothing + problem.zeros(), nothing + slopes
    v, v_b, _ = jax.lax.custom_linear_solve(lambda x: x, right, forward, backward)
    return v, problem.given_intercept(v, v_b), objective
