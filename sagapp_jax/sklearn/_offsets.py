"""The `offset` of `fit`, `predict` and `score`, and the refusal to go without one."""

import warnings
from typing import Any, NoReturn

import numpy as np

from sagapp_jax._rules import checks

_FAULT = "was fitted with an offset, so it cannot predict or score without one"


def per_row(offset: Any, n: int) -> np.ndarray:
    """A single number serves every row."""
    offset = 0.0 if offset is None else offset
    shape = (n,) if np.ndim(offset) else ()
    return np.full(n, checks.finite_array("offset", offset, shape, np.dtype(np.float64)))


def refuse_none(estimator: Any) -> NoReturn:
    """Raises an error that also ends a search."""
    # A search catches any error of a score, quotes it in a warning, and goes on to pick the first
    # candidate among NaNs. This filter raises that one warning, whatever the user's filters say.
    warnings.filterwarnings("error", f"(?s).*{_FAULT}", UserWarning, r"sklearn\.")
    raise ValueError(
        f"this {type(estimator).__name__} {_FAULT}. Pass offset=, or offset=0 for rates at an "
        "exposure of one. For a search, cross_val_score or a Pipeline to pass it on, call "
        "sklearn.set_config(enable_metadata_routing=True) and leave `scoring` unset. Named scorers "
        "and cross_val_predict never pass it on: for those, fit y / exposure with "
        "sample_weight=exposure ** (2 - power), where Poisson's power is 1"
    )
