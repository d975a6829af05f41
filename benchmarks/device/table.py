"""Logistic regression on raw dense tables, with an intercept and l2 = 1/n, against its peers.

Times run from NumPy's array to a relative error, once compiled. A solver with a tolerance gets the
loosest that suffices. Those in JAX are told the optimum, and stop as soon as they are near enough.
"""

import functools
import importlib.util
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import sagapp_jax as sagapp
from benchmarks import datasets, measure
from benchmarks.device import common
from benchmarks.race import sets

NAMES = "credit_default-raw", "covtype15k-raw", "fremtpl2-raw"
_TOLERANCES = 10.0 ** -np.arange(2, 11)
_STRETCH = 10  # A JAX peer's iterations between two looks at the clock.
Fit = Callable[[float], tuple[Any, Any]]  # From a tolerance to the weights and the intercept.


def synthetic(n: int) -> sets.Data:
    """Correlated columns that are off centre, in units of many sizes."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 24)) + rng.normal(size=(n, 1))
    y = datasets.labels(rng, X @ rng.normal(0, 0.3, 24), 0.25)
    return (X + 1) * np.geomspace(0.1, 1e3, 24), y


def read(names: list[str], folder: Path) -> Iterator[tuple[str, sets.Data]]:
    if not folder.is_dir():
        yield f"A synthetic table, since there is no {folder}", synthetic(30_000)
        return
    for name in names:
        yield name, sets.read(name, folder)


def _ours(X: np.ndarray, y: np.ndarray, tol: float) -> tuple[Any, Any]:
    problem = common.make_problem(X, y, l2=1 / len(y), fit_intercept=True)
    fit = sagapp.solve(problem, tol=tol, backend="jax")
    return jax.block_until_ready((fit.w, fit.intercept))


def _scikit_learn(X: np.ndarray, y: np.ndarray, solver: str, most: int, tol: float) -> Any:
    from sklearn.linear_model import LogisticRegression

    with warnings.catch_warnings(action="ignore"):
        model = LogisticRegression(solver=solver, tol=tol, max_iter=most).fit(X, y)
    return np.squeeze(model.coef_.T), np.squeeze(model.intercept_)


def _loosest(fit: Fit, error: Callable[..., float], goal: float, patience: float) -> Any:
    """The call that gets there, or else the seconds and the error of the last try."""
    for tol in _TOLERANCES:
        model, seconds = measure.timed(functools.partial(fit, tol))
        if error(*model) <= goal:
            return functools.partial(fit, tol)
        if seconds > patience / 2:
            break
    return seconds, error(*model)


def _objective(params: Any, X: Any, y: Any) -> Any:
    w, b = params
    z = jnp.matmul(X, w, precision="highest") + b
    if w.ndim == 1:
        losses = jax.nn.softplus(-y * z)
    else:
        own = jnp.take_along_axis(z, y.astype(jnp.int32)[:, None], axis=1)[:, 0]
        losses = jax.nn.logsumexp(z, axis=1) - own
    return jnp.mean(losses) + jnp.sum(w**2) / (2 * len(y))


def _lbfgs(f: Any) -> tuple[Any, Any]:
    """Returns `init(params)`, and `step(params, state)`, which also gives the objective."""
    import optax

    solver = optax.lbfgs()

    def step(params: Any, state: Any) -> Any:
        value, grad = optax.value_and_grad_from_state(f)(params, state=state)
        updates, state = solver.update(grad, state, params, value=value, grad=grad, value_fn=f)
        return optax.apply_updates(params, updates), state, optax.tree.get(state, "value")

    return solver.init, step


def _proximal_gradient(f: Any) -> tuple[Any, Any]:
    """Accelerated, with a line search that may go as far as raw columns need."""
    with warnings.catch_warnings(action="ignore"):
        import jaxopt

    solver = jaxopt.ProximalGradient(f, maxls=100)

    def step(params: Any, state: Any) -> Any:
        params, state = solver.update(params, state, None)
        return params, state, f(params)

    return lambda params: solver.init_state(params, None), step


def _in_jax(peer: Any, X: Any, y: Any, start: Any, target: float, patience: float) -> Any:
    """The seconds until the objective is at the `target` or patience ends, and the model."""

    @jax.jit
    def stretch(carry: Any, X: Any, y: Any) -> Any:
        step = peer(lambda params: _objective(params, X, y))[1]
        return jax.lax.while_loop(
            lambda c: (c[0] < _STRETCH) & ~(c[3] <= target),
            lambda c: (c[0] + 1, *step(*c[1:3])),
            (0, *carry),
        )[1:]

    X, y = jnp.asarray(X), jnp.asarray(y, X.dtype)
    state = peer(lambda params: _objective(params, X, y))[0](start)
    carry = start, state, jnp.asarray(np.inf, X.dtype)
    jax.block_until_ready(stretch(stretch(carry, X, y), X, y))  # Weak types compile it twice.
    began = time.perf_counter()
    while not float(carry[2]) <= target and time.perf_counter() < began + patience:
        carry = stretch(carry, X, y)
    return time.perf_counter() - began, carry[0]


def report(name: str, X: np.ndarray, y: np.ndarray, repeats: int, patience: float) -> None:
    l2, goal = 1 / len(y), 1e-6 if X.dtype == np.float64 else 1e-4
    best = common.on_cpu(X, y, 1e-11, l2=l2, fit_intercept=True)
    least = common.objective(X, y, best.w, best.intercept, l2=l2)

    def error(w: Any, b: Any) -> float:
        return common.objective(X, y, w, b, l2=l2) / least - 1

    fits: dict[str, Fit] = {"solve": functools.partial(_ours, X, y)}
    compiling = common.seconds_to_compile(lambda: fits["solve"](goal))
    if importlib.util.find_spec("sklearn"):
        passes = (
            int(patience * 5e8 / (len(y) * (best.w.size + 100))) + 20
        )  # About what patience allows.
        for solver, most in (
            ("newton-cholesky", 100),
            ("newton-cg", max(passes // 10, 20)),
            ("lbfgs", passes),
        ):
            fits[f"scikit-learn, {solver}"] = functools.partial(_scikit_learn, X, y, solver, most)
    results = {each: _loosest(fit, error, goal, patience) for each, fit in fits.items()}
    for each, call in results.items():
        if callable(call):
            time.sleep(0.3)  # BLAS's idle threads spin for a while.
            runs = [measure.timed(call) for _ in range(repeats)]
            results[each] = min(seconds for _, seconds in runs), error(*runs[0][0])
    start = jnp.zeros(best.w.shape, X.dtype), jnp.zeros(best.intercept.shape, X.dtype)
    for each, peer in ("optax, L-BFGS", _lbfgs), ("jaxopt, proximal gradient", _proximal_gradient):
        if importlib.util.find_spec(each.split(",")[0]):
            seconds, model = _in_jax(peer, X, y, start, least * (1 + goal), patience)
            results[each] = seconds, error(*model)

    print(f"\n{name}, {X.shape[0]:,} × {X.shape[1]:,}. Compiling solve: {compiling:.1f} s\n")
    print(f"| To {goal:g} | Seconds | Error | Times solve |\n|---|---|---|---|")
    for each, (seconds, left) in results.items():
        over, ratio = "" if left <= 1.01 * goal else "over ", seconds / results["solve"][0]
        print(f"| {each} | {over}{seconds:.3g} | {left:.0e} | {over}{ratio:.1f} |", flush=True)
