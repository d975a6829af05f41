"""A regularised linear model with its data, checked and converted once."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sagapp_jax import _checks, _memory
from sagapp_jax._data.convert import to_rows
from sagapp_jax._data.rows import Rows
from sagapp_jax._problem.losses import LOSSES, Loss
from sagapp_jax._problem.penalty import ElasticNet
from sagapp_jax._pytree import Pytree, static


class Problem(Pytree):
    """What `make_problem` returns. Only `shape` and `dtype` are public."""

    rows: Rows
    labels: Array
    weights: Array  # With mean one. A single entry stands for all rows.
    penalty: ElasticNet
    loss: Loss = static()
    fit_intercept: bool = static()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.rows.shape

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the data, and of every result."""
        return self.labels.dtype


def make_problem(
    X: Any,
    y: ArrayLike,
    *,
    loss: str = "logistic",
    l1: ArrayLike = 0.0,
    l2: ArrayLike = 0.0,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = False,
) -> Problem:
    """Builds F(w, b) = Σ sᵢ·ℓ(xᵢ·w + b, yᵢ) / Σ sᵢ + l1·‖w‖₁ + (l2 / 2)·‖w‖².

    Any array argument may be traced. Bad values in a traced one cannot raise an error, so `solve`
    reports them as `Status.INVALID_INPUT`.

    Args:
        X: The n × d matrix: BCOO, BCSR, any SciPy sparse format, or dense. It is copied once, and
            sets the dtype: float32 stays float32, and float64 needs JAX's x64 mode.
        y: n labels. For the logistic loss any two values do, and the greater is positive.
        loss: "logistic", log(1 + exp(−y·z)), or "squared", (z − y)² / 2.
        l1: The strength of the ℓ1 penalty.
        l2: The strength of the ℓ2 penalty.
        sample_weight: n weights sᵢ ≥ 0, all one by default.
        fit_intercept: Whether to fit b, which is never penalised. Otherwise it is zero.

    >>> make_problem([[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]], [0, 1, 1], l1=0.01).shape
    (3, 2)
    """
    if loss not in LOSSES:
        raise ValueError(f"loss must be one of {', '.join(map(repr, LOSSES))}, not {loss!r}")
    rows = to_rows(X)
    (n, _), dtype = rows.shape, rows.values.dtype
    _memory.check_fit(rows.shape, dtype)
    penalty = ElasticNet(
        _checks.non_negative("l1", l1, dtype), _checks.non_negative("l2", l2, dtype)
    )
    weights = _weights(sample_weight, n, dtype)
    if LOSSES[loss].binary:
        labels = _signs(y, n, dtype)
        if fit_intercept and not _checks.is_traced(labels, weights):
            _check_both_classes_count(labels, weights)
    else:
        labels = _checks.finite_array("y", y, (n,), dtype)
    problem = Problem(rows, labels, weights, penalty, LOSSES[loss], bool(fit_intercept))
    return jax.device_put(problem, may_alias=True)


def check_problem(problem: Any) -> None:
    """Raises unless `problem` came from `make_problem`, in a dtype that JAX still allows."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a problem from make_problem, not {type(problem).__name__}")
    if jax.dtypes.canonicalize_dtype(problem.dtype) != problem.dtype:
        raise ValueError("the problem is float64, but JAX's x64 mode is now off")


def _weights(sample_weight: Any, n: int, dtype: np.dtype) -> Any:
    if sample_weight is None:
        return np.ones(1, dtype)
    if _checks.is_traced(sample_weight):
        traced = _checks.finite_array("sample_weight", sample_weight, (n,), dtype)
        return jnp.where(traced >= 0, traced, jnp.nan) / jnp.mean(traced)
    weights = _checks.finite_array("sample_weight", sample_weight, (n,), np.dtype(np.float64))
    if weights.min() < 0:
        at = np.argmax(weights < 0)
        raise ValueError(f"sample_weight[{at}] is {weights[at]}; weights must not be negative")
    if weights.max() == 0:
        raise ValueError("every sample_weight is zero, so there is nothing to fit")
    return (weights / weights.mean()).astype(dtype)


def _signs(y: Any, n: int, dtype: np.dtype) -> Any:
    """Maps the greater label to +1 and the lesser to −1."""
    if _checks.is_traced(y):
        y = _checks.real_array("y", y, (n,))
        high, low = y == y.max(), y == y.min()
        valid = (high != low) & jnp.isfinite(y)
        return jnp.where(valid, jnp.where(high, 1, -1), jnp.nan).astype(dtype)
    y = np.asarray(y)
    if y.dtype.kind == "O":  # Such as pandas gives. Numbers must be seen as numbers, NaN too.
        y = np.array(y.tolist())
    if y.dtype.kind in "SU":
        y = np.unique(y, return_inverse=True)[1].reshape(y.shape)
    y = _checks.real_array("y", y, (n,))
    lowest, highest = y.min(), y.max()
    if not (np.isfinite(lowest) and np.isfinite(highest)):
        at = np.argmin(np.isfinite(y))
        raise ValueError(f"y[{at}] {_checks.value_fault(y[at], dtype)}")
    if lowest == highest:
        raise ValueError("y has only one class, but a binary loss needs two")
    high = y == highest
    if not (high | (y == lowest)).all():
        raise ValueError(f"y has {np.unique(y).size} classes, but a binary loss needs two")
    return (2 * high.view(np.int8) - 1).astype(dtype)


def _check_both_classes_count(labels: np.ndarray, weights: np.ndarray) -> None:
    if weights.size > 1 and np.ptp(labels[weights > 0]) == 0:
        raise ValueError("only one class has any weight, so the best intercept is infinite")
