"""A regularised linear model with its data."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sagapp_jax import _checks, _forks
from sagapp_jax._data.rows import Rows
from sagapp_jax._problem.losses import Loss
from sagapp_jax._problem.penalty import ElasticNet
from sagapp_jax._pytree import Pytree, static


class Problem(Pytree):
    """What `make_problem` returns.

    Only `shape`, `margin_shape`, `dtype` and `with_penalty` are public.
    """

    rows: Rows
    labels: Array
    weights: Array  # With mean one. A single entry stands for all rows.
    penalty: ElasticNet
    loss: Loss = static()
    fit_intercept: bool = static()
    probed_smoothness: Array | None = None  # Of a loss that does not state its own.

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.rows.shape

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the data, and of every result."""
        return self.labels.dtype

    @property
    def margin_shape(self) -> tuple[int, ...]:
        """() or, with K classes, (K,). It is the intercept's shape, and ends that of w."""
        return self.loss.margin_shape

    def zeros(self, *count: int) -> Array:
        """A blank intercept or, given d or n, blank weights or a blank table."""
        return jnp.zeros((*count, *self.margin_shape), self.dtype)

    @property
    def smoothness(self) -> Any:
        return self.loss.smoothness if self.probed_smoothness is None else self.probed_smoothness

    def with_penalty(self, *, l1: ArrayLike | None = None, l2: ArrayLike | None = None) -> Self:
        """The problem with a new l1 or l2, which may be traced. It shares this one's data."""
        given = {name: value for name, value in (("l1", l1), ("l2", l2)) if value is not None}
        new = {name: _checks.non_negative(name, value, self.dtype) for name, value in given.items()}
        return self.replace(penalty=self.penalty.replace(**new))


def check_problem(problem: Any) -> None:
    """Raises unless `problem` came from `make_problem`, in a dtype that JAX still allows."""
    _forks.check_not_forked()
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a problem from make_problem, not {type(problem).__name__}")
    if jax.dtypes.canonicalize_dtype(problem.dtype) != problem.dtype:
        raise ValueError("the problem is float64, but JAX's x64 mode is now off")
