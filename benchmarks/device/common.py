"""What the parts share. The judge of every fit is NumPy, in float64."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp

import sagapp_jax as sagapp
from benchmarks import measure


def objective(X: Any, y: np.ndarray, w: Any, b: Any, l1: float = 0, l2: float = 0) -> float:
    """Of the logistic loss or, if w is a matrix, the multinomial one."""
    w = np.asarray(w, np.float64)
    z = X @ w + np.asarray(b, np.float64)
    if w.ndim == 1:
        losses = np.logaddexp(0, -y * z)
    else:
        losses = logsumexp(z, axis=1) - z[np.arange(len(y)), y.astype(int)]
    return float(losses.mean() + l1 * np.abs(w).sum() + l2 * np.sum(w**2) / 2)


def make_problem(X: Any, y: np.ndarray, **options: Any) -> Any:
    loss = "multinomial" if y.max() > 1 else "logistic"
    return sagapp.make_problem(X, y, loss=loss, **options)


def on_cpu(
    X: Any, y: np.ndarray, tol: float, method: Any = None, **options: Any
) -> sagapp.Solution:
    """The native back end's fit, in float64."""
    with jax.default_device(jax.devices("cpu")[0]), jax.enable_x64(True):
        problem = make_problem(X.astype(np.float64), y, **options)
        return jax.device_get(sagapp.solve(problem, method, tol=tol, backend="native"))


def seconds_to_compile(call: Callable[[], Any]) -> float:
    """What its first run takes beyond its second, with tracing."""
    first, again = (measure.timed(lambda: jax.block_until_ready(call()))[1] for _ in range(2))
    return first - again
