"""Which losses, methods, homes of the data and ways of calling go together.

Any features do, unless two of them are in `CONFLICTS`. docs/support.md shows the table.
"""

import itertools
from typing import Any, NamedTuple


class Feature(NamedTuple):
    heading: str  # In the table.
    phrase: str  # In an error.


BUILT_IN = Feature("Smooth loss", "a smooth built-in loss")
MULTINOMIAL = Feature("Multinomial", "the multinomial loss")
TARGETS = Feature("Several targets", "a y of several targets")
KINKED = Feature("Kinked loss", "the hinge, quantile or ε-insensitive loss")
GROUPED = Feature("Groups", "a group penalty")
DERIVATIVE = Feature("`grad`", "a derivative")
OWN_LOSS = Feature("Own loss", "a loss written in JAX")
AUTO = Feature("`auto`", "the default method")
NAMED = Feature("Algorithm 1", "a named method")
PROX_NEWTON = Feature("`prox_newton`", "prox_newton")
MEMORY = Feature("In memory", "data in memory")
MESH = Feature("Mesh", "a problem on a mesh")
PROCESSES = Feature("Several processes", "a mesh of several processes")
BLOCKS = Feature(
    "From disk", "data that is larger than the memory budget, or sparse with over 2³¹ entries,"
)
NATIVE = Feature("Native", "the native back end")
PLAIN = Feature("Plain JAX", "the jax back end")
BATCHES = Feature("`batch_size`", "solve's batch_size")
CHECKPOINT = Feature("Checkpoint", "a checkpoint")
TRANSFORMED = Feature("`jit`, `vmap`", "a call under jit, vmap or grad")

BACKENDS = {"native": NATIVE, "jax": PLAIN}
# A call has at most one feature of each group.
GROUPS = (
    (BUILT_IN, KINKED, MULTINOMIAL, TARGETS, OWN_LOSS),
    (AUTO, NAMED, PROX_NEWTON),
    (MEMORY, MESH, PROCESSES, BLOCKS),
    (NATIVE, PLAIN),
    (BATCHES,),
    (CHECKPOINT,),
    (TRANSFORMED, DERIVATIVE),
    (GROUPED,),
)


def _each(these: Any, those: Any, reason: str) -> dict[tuple[Feature, Feature], str]:
    return dict.fromkeys(itertools.product(these, those), reason)


_ONE_MARGIN = "Its descent takes one margin for each row: use another method"
_NEEDS_SMOOTHNESS = "Its steps need a smooth loss: use the default method"
_ONE_COLUMN = "It updates one column at a time: use the default method"
_NO_CURVATURE = "It has no curvature by which to follow the optimum: use a squared or Huber loss"
_NO_RETURN = "There solve never returns to Python: call it outside them"
_ONLY_AUTO = "Such data is for solve's default method"
_ONLY_NATIVE = "Only the native back end reads blocks"
CONFLICTS = {
    (OWN_LOSS, NATIVE): "It has no kernel: use backend='jax'",
    (OWN_LOSS, BLOCKS): _ONLY_NATIVE,
    **_each((MULTINOMIAL, TARGETS), (PROX_NEWTON,), _ONE_MARGIN),
    **_each((KINKED,), (NAMED, PROX_NEWTON), _NEEDS_SMOOTHNESS),
    (KINKED, DERIVATIVE): _NO_CURVATURE,
    **_each((GROUPED,), (NAMED, PROX_NEWTON), _ONE_COLUMN),
    **_each((NAMED, PROX_NEWTON), (BLOCKS,), _ONLY_AUTO),
    (NAMED, BATCHES): "That is for the default method: a named one has its own",
    (PROX_NEWTON, BATCHES): "That is for the default method",
    (BLOCKS, PLAIN): _ONLY_NATIVE,
    (BLOCKS, BATCHES): _ONLY_NATIVE,
    (NATIVE, BATCHES): "Mini-batches are in plain JAX: use backend='jax'",
    **_each((CHECKPOINT,), (TRANSFORMED, DERIVATIVE), _NO_RETURN),
}


def check(*features: Any) -> None:
    """Raises if any two conflict. Anything that is not a feature is passed over."""
    for (one, other), reason in CONFLICTS.items():
        if one in features and other in features:
            error = TypeError if other in (TRANSFORMED, DERIVATIVE) else ValueError
            raise error(f"{one.phrase} does not go with {other.phrase.rstrip(',')}. {reason}")
