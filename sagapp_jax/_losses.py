"""The registry of losses. It needs no JAX, so that the command's help and model files can read it.

The loss `some_name` is the class `SomeName` in _problem/losses/some_name.py.
"""

from typing import NamedTuple

# What a loss takes as labels. Two classes are stored as −1 and +1, and K as 0 to K − 1.
TWO_CLASSES, CLASSES, NUMBERS = "two classes", "any number of classes", "regression"

LOSSES = {
    "logistic": TWO_CLASSES,
    "squared": NUMBERS,
    "squared_hinge": TWO_CLASSES,
    "huber": NUMBERS,
    "multinomial": CLASSES,
}
REGRESSION_LOSSES = tuple(name for name, labels in LOSSES.items() if labels == NUMBERS)


class Option(NamedTuple):
    """A positive number that one loss takes: a keyword of `make_problem`, and a flag."""

    loss: str
    default: float
    meaning: str


OPTIONS = {"huber_delta": Option("huber", 1, "the residual beyond which the Huber loss is linear")}


def labels_of(loss: str) -> str:
    """A loss that is not listed, such as the user's own, takes any numbers."""
    return LOSSES.get(loss, NUMBERS)
