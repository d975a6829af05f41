"""The losses in NumPy, at any precision. Margins and labels are n × K, with K = 1 but for one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from tests.reference import LOSSES, huber

BINARY = ("logistic", "squared_hinge")
CLASSIFYING = (*BINARY, "multinomial")


class Loss(NamedTuple):
    """A row's loss is the sum of its values. Its Hessian is rootᵀ·root, if it has one."""

    value: Callable
    slope: Callable
    root: Callable | None = None


def own(z, y):
    """The loss written in JAX, in operators that NumPy shares. It is ten times as curved at y."""
    square = (z - y) ** 2
    return square / 18 + square / (1 + (1 + square) ** 0.5)


def _softmax(z):
    powers = np.exp(z - z.max(axis=1, keepdims=True))
    return powers / powers.sum(axis=1, keepdims=True)


def _cross_entropy(z, y):
    return np.logaddexp.reduce(z - (z * y).sum(axis=1, keepdims=True), axis=1, keepdims=True)


def _softmax_slope(z, y):
    rivals = _softmax(z) * (1 - y)
    return rivals - y * rivals.sum(axis=1, keepdims=True)


def _softmax_root(z, y):
    p = _softmax(z)
    return np.sqrt(p)[:, :, None] * (np.eye(z.shape[1]) - p[:, None, :])


def named(name, delta=None):
    if name == "huber":
        return Loss(*huber(delta))
    return {
        "logistic": Loss(
            *LOSSES["logistic"], lambda z, y: np.sqrt(expit(z) * expit(-z))[..., None]
        ),
        "squared": Loss(*LOSSES["squared"], lambda z, y: np.ones((len(z), 1, 1))),
        "squared_hinge": Loss(*LOSSES["squared_hinge"]),
        "multinomial": Loss(_cross_entropy, _softmax_slope, _softmax_root),
        "own": Loss(
            own,
            lambda z, y: (z - y) * (1 / 9 + (1 + (z - y) ** 2) ** -0.5),
            lambda z, y: np.sqrt(1 / 9 + (1 + (z - y) ** 2) ** -1.5)[..., None],
        ),
    }[name]
