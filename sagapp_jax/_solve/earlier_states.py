"""Migrates the solver's state in the checkpoints of earlier releases."""

from typing import Any

import numpy as np

from sagapp_jax._files.checkpoint import Contents

# For each version, the parts of leaves' names that it changed, and what they were before.
_RENAMED = {
    3: {
        ".at_zero": ".unit",
        ".bounds.objective": ".objective",
        ".bounds.lower": ".lower_bound",
        ".mark.checks_since": ".idle_checks",
        ".mark.": ".marked_",
        ".start.lacks_weight": ".start_pressed",
        ".start.suffices": ".start_suffices",
        ".start.": ".first_",
        ".smoothing.width": ".rounding",
    },
    2: {".sweeper.": ".", ".history.": ".watch.", ".penalty_gap": ".slack"},
}
# The leaves that it added, which start afresh, and those that it dropped.
_ADDED = {
    3: (".bounds.rounding", ".smoothing.settled", ".trivial"),
    2: (
        *(".newton", ".damping", ".decrement", ".least_error", ".rescued"),
        *(".first_objective", ".first_intercept", ".start_pressed", ".start_suffices"),
    ),
}
_DROPPED = ".floor", ".uncentring"


def upgrade(saved: Contents, fresh: dict[str, Any], level: Any) -> None:
    """Gives the arrays the names of the `fresh` leaves. `level` is that of the problem's labels."""
    arrays = saved.arrays
    _unwrap_mesh(arrays)
    for name, leaf in fresh.items():
        if (old := _name_in(saved.header["state_version"], name)) is None:
            arrays[name] = np.asarray(leaf)
        elif old in arrays:
            arrays[name] = arrays.pop(old)
    for name in [name for name in arrays if name.endswith(_DROPPED)]:
        del arrays[name]
    if "state.point.intercept" in arrays and level is not None:  # Labels were never centred.
        arrays["state.point.intercept"] = arrays["state.point.intercept"] - np.asarray(level)
    if np.isfinite(gap := arrays.get("state.best.gap", np.inf)):
        objective, lower = (arrays[f"state.history.bounds.{end}"] for end in ("objective", "lower"))
        arrays["state.history.bounds.rounding"] = (gap - (objective - lower).clip(0)).clip(0)


def _name_in(version: int, name: str) -> str | None:
    """None if that version had no such leaf."""
    for later in (each for each in _RENAMED if each > version):
        if name.endswith(_ADDED[later]):
            return None
        for new, old in _RENAMED[later].items():
            name = name.replace(new, old)
    return name


def _unwrap_mesh(arrays: dict[str, np.ndarray]) -> None:
    """Files from a mesh may have the sweeps' state within that of a runner for its merges."""
    inner = {name: arrays.pop(name) for name in list(arrays) if ".local." in name}
    for name, array in inner.items():
        outer, field = name.split(".local.")
        arrays[f"{outer}.{field}"] = array
        for own in "damping", "unproved", "objective", "due", "gap":
            arrays.pop(f"{outer}.{own}", None)
