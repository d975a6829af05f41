"""Gives the estimators' pickles a version. scikit-learn does so only for its own classes."""

from typing import Any

from sklearn.base import BaseEstimator

_KEY, _VERSION = "_sagapp_format", 3
_NEW_IN_2 = {"rule": "best"}
_NEW_IN_3 = {"penalty_factor": None, "standardize": False, "categorical": None}


class Versioned(BaseEstimator):
    """A release that adds an argument or an attribute must fill it in here for older pickles."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {_KEY: _VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_KEY, _VERSION)
        if version > _VERSION:
            raise ValueError(
                f"this {type(self).__name__} was pickled in format {version}, but this release "
                f"reads only up to {_VERSION}: upgrade sagapp-jax"
            )
        if version < 2 and hasattr(self, "_search"):
            state = _NEW_IN_2 | state
        super().__setstate__(_NEW_IN_3 | state if version < 3 else state)
