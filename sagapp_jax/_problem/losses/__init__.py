"""The losses, one to a module. _losses.py lists them."""

import importlib
from typing import Any

import numpy as np

from sagapp_jax import _checks
from sagapp_jax._losses import LOSSES, OPTIONS
from sagapp_jax._problem.losses.base import Loss
from sagapp_jax._problem.losses.own import OwnLoss


def make_loss(loss: Any, **options: Any) -> Loss:
    """From the arguments of `make_problem`. A loss of K classes is yet to be told K."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if loss != OPTIONS[name].loss:
            raise ValueError(f"{name} is for loss={OPTIONS[name].loss!r}, not {loss!r}")
        if _checks.is_traced(value):
            raise TypeError(f"{name} must be known when compiling, and cannot be traced")
        if not _checks.non_negative(name, value, np.dtype(np.float64)) > 0:
            raise ValueError(f"{name} must be above zero")
    if callable(loss):
        return OwnLoss(loss)
    if not isinstance(loss, str) or loss not in LOSSES:
        names = ", ".join(map(repr, LOSSES))
        raise ValueError(f"loss must be one of {names}, or a function, not {loss!r}")
    own = [float(given.get(name, o.default)) for name, o in OPTIONS.items() if o.loss == loss]
    module = importlib.import_module(f"{__name__}.{loss}")
    return getattr(module, loss.title().replace("_", ""))(*own)
