"""Which losses, methods, homes of the data and ways of calling go together.

Any features do, unless two of them are in `CONFLICTS`. docs/support.md shows the table.
"""

import itertools
from typing import Any, NamedTuple


class Feature(NamedTuple):
    heading: str  # In the table.
    phrase: str  # In an error.


BUILT_IN = Feature("Built-in loss", "a built-in loss")
MULTINOMIAL = Feature("Multinomial", "the multinomial loss")
OWN_LOSS = Feature("Own loss", "a loss written in JAX")
AUTO = Feature("`auto`", "the default method")
NAMED = Feature("Algorithm 1", "a named method")
PROX_NEWTON = Feature("`prox_newton`", "prox_newton")
MEMORY = Feature("In memory", "data in memory")
MESH = Feature("Mesh", "a problem on a mesh")
PROCESSES = Feature("Several processes", "a mesh of several processes")
BLOCKS = Feature(
    "From disk", "data that is larger than the memory budget, or has over 2³¹ entries,"
)
NATIVE = Feature("Native", "the native back end")
PLAIN = Feature("Plain JAX", "the jax back end")
BATCHES = Feature("`batch_size`", "solve's batch_size")
CHECKPOINT = Feature("Checkpoint", "a checkpoint")
TRANSFORMED = Feature("`jit`, `vmap`, `grad`", "a call under jit, vmap or grad")

BACKENDS = {"native": NATIVE, "jax": PLAIN}
# A call has at most one feature of each group.
GROUPS = (
    (BUILT_IN, MULTINOMIAL, OWN_LOSS),
    (AUTO, NAMED, PROX_NEWTON),
    (MEMORY, MESH, PROCESSES, BLOCKS),
    (NATIVE, PLAIN),
    (BATCHES,),
    (CHECKPOINT,),
    (TRANSFORMED,),
)

_ONLY_AUTO = "Such data is for solve's default method"
_ONLY_NATIVE = "Only the native back end reads blocks"
CONFLICTS = {
    (OWN_LOSS, NATIVE): "It has no kernel: use backend='jax'",
    (OWN_LOSS, BLOCKS): _ONLY_NATIVE,
    (MULTINOMIAL, PROX_NEWTON): "Its descent takes one margin for each row: use another method",
    **dict.fromkeys(itertools.product((NAMED, PROX_NEWTON), (MESH, PROCESSES, BLOCKS)), _ONLY_AUTO),
    (NAMED, BATCHES): "That is for the default method: a named one has its own",
    (PROX_NEWTON, BATCHES): "That is for the default method",
    (BLOCKS, PLAIN): _ONLY_NATIVE,
    (BLOCKS, BATCHES): _ONLY_NATIVE,
    (NATIVE, BATCHES): "Mini-batches are in plain JAX: use backend='jax'",
    (PROCESSES, CHECKPOINT): "No process holds the whole state",
    (CHECKPOINT, TRANSFORMED): "There solve never returns to Python: call it outside them",
}


def check(*features: Any) -> None:
    """Raises if any two conflict. Anything that is not a feature is passed over."""
    for (one, other), reason in CONFLICTS.items():
        if one in features and other in features:
            error = TypeError if other is TRANSFORMED else ValueError
            raise error(f"{one.phrase} does not go with {other.phrase.rstrip(',')}. {reason}")


def markdown() -> str:
    """The table, and the reason for each refusal."""
    rows, columns = (*GROUPS[0], *GROUPS[1], *GROUPS[2]), sum(GROUPS[1:], ())

    def cell(row: Feature, column: Feature) -> str:
        if any(row in group and column in group for group in GROUPS):
            return ""
        return "**no**" if {(row, column), (column, row)} & CONFLICTS.keys() else "yes"

    lines = [["", *(row.heading for row in rows)], ["---"] * (1 + len(rows))]
    lines += [[column.heading, *(cell(row, column) for row in rows)] for column in columns]
    lines += [[], ["Refused", "Why"], ["---"] * 2]
    lines += [[f"{a.heading} with {b.heading}", f"{why}."] for (a, b), why in CONFLICTS.items()]
    return "\n".join(f"| {' | '.join(line)} |" if line else "" for line in lines)
