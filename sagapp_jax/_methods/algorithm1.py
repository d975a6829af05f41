"""Algorithm 1 of Liu and Hsieh (2018), as the paper states it.

`lazy=False` runs this on the plain back end. chain.py takes the same steps faster.
"""

import jax.numpy as jnp
from jax import Array

from sagapp_jax._primitives import plain
from sagapp_jax._primitives.control import either
from sagapp_jax._primitives.plain.entries import dense_row
from sagapp_jax._primitives.records import Iterate
from sagapp_jax._problem.problem import Problem
from sagapp_jax._tracing.axes import outer


def draw(
    problem: Problem, at: Iterate, gamma: Array, full: Array, i: Array, remember: Array
) -> Iterate:
    """One step, on the batch B of all n rows if `full`, and else of row i alone::

        G = mean over B of (∇fᵢ(w) − aᵢ) + ū,    w ← prox(w − γ·G),    aᵢ ← ∇fᵢ at the old w

    A gradient is a number times xᵢ, and the table holds just that number. The intercept is one more
    weight, with no penalty. With `remember` at zero, as in SVRG, only a full pass writes the table.
    """
    n, y, loss = problem.shape[0], problem.labels, problem.loss

    def descend(at: Iterate, G: Array, G_intercept: Array) -> Iterate:
        w = problem.penalty.prox(at.w - gamma * G, gamma)
        return at.replace(w=w, intercept=at.intercept - gamma * problem.fit_intercept * G_intercept)

    def full_pass(at: Iterate) -> Iterate:
        new = plain.full_pass(problem, at.w, at.intercept, at.table, jnp.ones_like(gamma))
        at = at.replace(table=new.table, u_bar=new.u_bar, table_mean=new.table_mean)
        return descend(at, new.u_bar, new.table_mean)  # The aᵢ cancel ū, so G is ∇f(w).

    def one_sample(at: Iterate) -> Iterate:
        x, weight = dense_row(problem.rows, i), problem.weights.at[i].get(mode="clip")
        margin = jnp.matmul(x, at.w, precision="highest") + problem.with_offset(at.intercept, i)
        change = weight * loss.derivative(margin, y[i]) - at.table[i]
        at = descend(at, outer(x, change) + at.u_bar, change + at.table_mean)
        kept = remember * change
        u_bar, table_mean = at.u_bar + outer(x, kept) / n, at.table_mean + kept / n
        return at.replace(table=at.table.at[i].add(kept), u_bar=u_bar, table_mean=table_mean)

    return either(full, full_pass, one_sample, at)
