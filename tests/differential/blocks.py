"""Consecutive seeds share all that a program is compiled for."""

from typing import NamedTuple

import numpy as np


class Kind(NamedTuple):
    front: str
    loss: str
    dtype: str = "float64"
    fit_intercept: bool = False
    positive: bool = False
    factors: bool = False
    delta: float | None = None
    classes: int | None = None  # For the multinomial loss.
    size: str | tuple[int, int] = "small"  # Or "tall", "wide", "large", or the very shape.


# The first seeds, which pytest runs. Neighbours that differ only in front end share a program.
CHOSEN = [
    Kind("solve", "logistic", fit_intercept=True),
    Kind("estimator", "logistic", fit_intercept=True),
    Kind("command", "logistic", fit_intercept=True),
    Kind("solve", "squared"),
    Kind("path", "squared"),
    Kind("estimator", "squared", "float32"),
    Kind("estimator", "squared", fit_intercept=True, positive=True),
    Kind("solve", "multinomial", fit_intercept=True, classes=3),
    Kind("estimator", "multinomial", fit_intercept=True, classes=3),
    Kind("command", "multinomial", fit_intercept=True, classes=3),
    Kind("solve", "multinomial", "float32", factors=True, classes=4),
    Kind("solve", "logistic", "float32", size="wide"),
    Kind("path", "logistic", fit_intercept=True, factors=True),
    Kind("solve", "squared", "float32", fit_intercept=True, size="tall"),
    Kind("solve", "squared_hinge", fit_intercept=True, positive=True, factors=True),
    Kind("path", "squared_hinge", "float32"),
    Kind("solve", "huber", fit_intercept=True, delta=0.1),
    Kind("command", "huber", positive=True, delta=1.0),
    Kind("jit", "logistic", fit_intercept=True, size=(20, 30)),
    Kind("plain", "squared_hinge", fit_intercept=True, size=(30, 12)),
    Kind("plain", "own", size=(25, 8)),
]
_SHORT, _LONG = 15, 50
CHOSEN_SEEDS = _SHORT * len(CHOSEN)

_FRONTS = {"solve": 0.5, "path": 0.14, "estimator": 0.17, "command": 0.12}
_FRONTS |= {"plain": 0.04, "jit": 0.03}
_BUILT_IN = ["logistic", "squared", "squared_hinge", "huber", "multinomial"]
_LOSSES = {
    "estimator": ["logistic", "squared", "multinomial"],
    "plain": [*_BUILT_IN, "own", "own"],  # A loss of one's own has no native kernels.
    "jit": ["logistic", "squared", "squared_hinge", "huber"],  # Traced labels give no classes.
}


def block_of(seed):
    if seed < CHOSEN_SEEDS:
        return seed // _SHORT
    return len(CHOSEN) + (seed - CHOSEN_SEEDS) // _LONG


def kind_of(seed):
    block = block_of(seed)
    if block < len(CHOSEN):
        return CHOSEN[block]
    rng = np.random.default_rng([0, block])
    front = str(rng.choice(list(_FRONTS), p=list(_FRONTS.values())))
    loss = str(rng.choice(_LOSSES.get(front, _BUILT_IN)))
    size = str(rng.choice(["small", "tall", "wide", "large"], p=[0.82, 0.08, 0.07, 0.03]))
    counts = [3, 5] if front == "estimator" else [2, 3, 5]
    return Kind(
        front,
        loss,
        "float32" if front != "command" and rng.random() < 0.3 else "float64",
        fit_intercept=rng.random() < 0.5,
        positive=(front != "estimator" or loss == "squared") and rng.random() < 0.2,
        factors=front not in ("estimator", "command") and rng.random() < 0.25,
        delta=float(rng.choice([0.1, 1, 10])) if loss == "huber" else None,
        classes=int(rng.choice(counts)) if loss == "multinomial" else None,
        size=tuple(rng.integers([5, 1], 50).tolist()) if front in ("plain", "jit") else size,
    )
