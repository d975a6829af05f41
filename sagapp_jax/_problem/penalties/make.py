"""Checks the user's penalty."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from sagapp_jax._problem.penalties.groups import Groups
from sagapp_jax._problem.penalties.penalty import Penalty
from sagapp_jax._rules import checks


@dataclasses.dataclass(frozen=True)
class Wanted:
    """Arguments of `make_problem`."""

    l1: Any
    l2: Any
    penalty_factor: Any
    positive: bool
    bounds: Any
    groups: Any
    group_l1: Any
    standardize: np.ndarray  # One boolean, or one for each column.

    def made(self, d: int, dtype: np.dtype, margins: tuple[int, ...], scales: Any) -> Penalty:
        def by_column(array: Any) -> Any:
            return array[:, None] if margins and np.ndim(array) else array

        factors = self.penalty_factor
        if factors is not None:
            factors = checks.non_negative_array("penalty_factor", factors, (d,), dtype)
        if self.standardize.ndim:
            chosen = checks.real_array("standardize", self.standardize, (d,))
            if scales is not None:
                scales = (jnp if checks.is_traced(scales) else np).where(chosen, scales, 1)
        l1, l2 = (checks.non_negative(name, getattr(self, name), dtype) for name in ("l1", "l2"))
        lower, upper, conic = _bounds(self.bounds, self.positive, d, dtype)
        factors, scales, lower, upper = map(by_column, (factors, scales, lower, upper))
        penalty = Penalty(l1, l2, factors, scales, lower, upper, conic=conic)
        if self.groups is None and self.group_l1 is None:
            return penalty
        strength = 0 if self.group_l1 is None else self.group_l1
        return with_groups(penalty, self.groups, strength, d, dtype)


def with_groups(penalty: Penalty, labels: Any, strength: Any, d: int, dtype: np.dtype) -> Penalty:
    """With no `labels`, the groups stay as they are, or else each column is one."""
    strength = checks.non_negative("group_l1", strength, dtype)
    if labels is None and penalty.groups is not None:
        return penalty.replace(groups=penalty.groups.replace(strength=strength))
    labels = checks.real_array("groups", np.arange(d) if labels is None else labels, (d,))
    if checks.is_traced(labels):
        member: Any = jnp.unique(labels, size=d, return_inverse=True)[1]
        sizes: Any = jnp.bincount(member, length=d)
    else:
        if labels.dtype.kind == "f" and not (whole := labels == np.floor(labels)).all():
            raise ValueError(
                f"groups[{whole.argmin()}] is {labels[whole.argmin()]}, not an integer"
            )
        member = np.unique(labels, return_inverse=True)[1]
        sizes = np.bincount(member, minlength=d)
    groups = Groups(strength, member.astype(np.int32), sizes.astype(dtype), penalty.scales)
    return penalty.replace(groups=groups)


def _bounds(bounds: Any, positive: bool, d: int, dtype: np.dtype) -> tuple[Any, Any, bool]:
    """Also says whether each is zero or infinite."""
    if bounds is None and not positive:
        return None, None, True
    try:
        lower, upper = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise TypeError("bounds must be a pair (lower, upper), each one number or d") from None
    lower, upper = _side("lower", lower, -np.inf, d, dtype), _side("upper", upper, np.inf, d, dtype)
    lower = lower.clip(min=0) if positive else lower
    if checks.is_traced(lower, upper):
        lower, upper = jnp.broadcast_arrays(lower, upper)
        return lower, upper, False
    lower, upper = map(np.array, np.broadcast_arrays(lower, upper))
    if (crossed := np.ravel(lower > upper)).any():
        at = crossed.argmax()
        where = f" for column {at}" if lower.ndim else ""
        raise ValueError(
            f"the lower bound {lower.flat[at]} is above the upper {upper.flat[at]}{where}"
        )
    return lower, upper, all(np.all((each == 0) | np.isinf(each)) for each in (lower, upper))


def _side(name: str, given: Any, none: float, d: int, dtype: np.dtype) -> Any:
    given, name = none if given is None else given, f"the {name} bound"
    array = checks.real_array(name, given, (d,) if np.shape(given) else ())
    if not checks.is_traced(array):  # One that no weight could reach is as good as none.
        array = np.where(np.sign(none) * array > checks.largest_value(dtype), none, array)
        checks.finite_array(name, np.where(array == none, 0, array), array.shape, dtype)
    return array.astype(dtype)
