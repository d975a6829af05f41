"""Finds which of optax's wrappers a transformation is running in.

Optax tells an inner transformation nothing of them, and an accumulated gradient or a flattened tree
looks like any other. So this reads the calls under way. A compiled update does not pay for it.
"""

import inspect
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import optax

_SEARCHES = optax.ScaleByBacktrackingLinesearchState, optax.ScaleByZoomLinesearchState
_ACCUMULATORS = optax.MultiStepsState, optax.ApplyEvery


def is_inside(wrapper: Any) -> bool:
    return any(True for _ in _calls(wrapper))


def check_not_accumulated() -> None:
    """Raises if the gradients cover more samples than `index` names."""
    for call in _calls(optax.MultiSteps, "update"):
        if not (isinstance(steps := call.get("k_steps"), int) and steps == 1):
            raise ValueError(
                "optax.MultiSteps sums the gradients of several batches, but passes on only the "
                "last index, so the optimum would be missed. Put the method before it: "
                "optax.chain(saga(None, n), optax.MultiSteps(optax.sgd(rate), k)), with any "
                "proximal step inside"
            )


def warn_after_accumulation(advice: str) -> None:
    """It cannot be an error: their states do not tell k, and with k = 1 all is well."""
    if _chains_hold("new_state", _ACCUMULATORS):
        warnings.warn(
            "optax.MultiSteps and apply_every give an update only once in k calls, but what "
            f"follows them acts in every call. Unless k is 1, the optimum is missed: {advice}",
            stacklevel=2,
        )


def check_no_line_search(extra_args: dict[str, Any], why: str) -> None:
    """Raises if a chain around this transformation holds a line search, which needs `grad`."""
    if "grad" in extra_args and _chains_hold("state", _SEARCHES):
        raise ValueError(
            f"a line search, which optax.lbfgs has too, would miss the optimum here: {why}. Use a "
            "fixed rate or a schedule"
        )


def flattened_tree(params: Any) -> Any:
    """A tree of the shapes that `optax.flatten` has joined into `params`, or None if it has not."""
    trees = [call.get("updates") for call in _calls(optax.flatten)]
    if not trees or not hasattr(params, "shape") or getattr(trees[-1], "ndim", None) == 1:
        return None
    return trees[-1] if params.shape == (sum(map(jnp.size, jax.tree.leaves(trees[-1]))),) else None


def _chains_hold(variable: str, kinds: tuple[type, ...]) -> bool:
    """A running chain has all its parts' states in `state`, and the earlier ones in `new_state`."""
    states = [call.get(variable) for call in _calls(optax.chain)]
    nodes = jax.tree.leaves(states, is_leaf=lambda node: isinstance(node, kinds))
    return any(isinstance(node, kinds) for node in nodes)


def _calls(wrapper: Any, method: str | None = None) -> Iterator[Any]:
    """The variables of each running function that `wrapper` defines, from the innermost out."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == wrapper.__module__:
            owner, *within = frame.f_code.co_qualname.split(".")
            if owner == wrapper.__name__ and (method is None or within == [method]):
                yield frame.f_locals
