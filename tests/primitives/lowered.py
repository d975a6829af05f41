"""Counts what a device would be asked to do, from a program as JAX hands it to be lowered."""

from typing import NamedTuple

from jax.extend import core

_FREE = {"reshape", "squeeze", "broadcast_in_dim", "convert_element_type", "optimization_barrier"}


class Counts(NamedTuple):
    """Of one run, in which each loop whose length depends on the data takes one trip."""

    operations: int = 0  # Before XLA fuses them.
    trips: int = 0
    waits: int = 0  # Loops whose length depends on the data: the host must wait for each condition.


def _inner(equation):
    return list(core.jaxprs_in_params(equation.params))


def count(jaxpr):
    total = Counts()
    for equation in jaxpr.eqns:
        name, parts = equation.primitive.name, [count(each) for each in _inner(equation)]
        own = Counts(*map(sum, zip(*parts, strict=True)))
        if name == "scan":
            own = Counts(
                *(equation.params["length"] * x for x in own._replace(trips=own.trips + 1))
            )
        elif name == "while":
            own = Counts(own.operations, own.trips + 1, own.waits + 1)
        elif not parts:
            own = Counts(operations=name not in _FREE)
        total = Counts(*map(sum, zip(total, own, strict=True)))
    return total
