"""Saves the loop's state between stretches, and goes on from it. See docs/checkpoints.md."""

import os
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from sagapp_jax._data import exchange
from sagapp_jax._data.aligned import extended
from sagapp_jax._data.on_devices import at_hand
from sagapp_jax._data.shards import Shards
from sagapp_jax._files.atomic import check_writable
from sagapp_jax._files.checkpoint import Contents, load_checkpoint, save_checkpoint
from sagapp_jax._methods.state import starting_point
from sagapp_jax._primitives.backend import Backend
from sagapp_jax._primitives.records import Columns, Profile
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import support
from sagapp_jax._solve import earlier_states, identity, loop
from sagapp_jax._solve.screening import Screened
from sagapp_jax._solve.solution import RUNNING, Status

# Raise this when a leaf of `loop.Search` changes its meaning, or a named method its fields. A new
# name, shape or dtype of a leaf is noticed without it.
_STATE_VERSION = 3
_LASTING_NAMES = {".best.w": "w", ".best.intercept": "intercept"}
_TRACE = "state.best.trace"

_WORK_FOR_EACH_SAVE = 10  # Times as long as the last save took.
_SHARE_AT_RISK = 0.02  # Of the run so far. Saving more often would only wear the disk,
_SECONDS_AT_RISK = 60  # up to this long.


class Checkpoint:
    """One run's file. Making it checks the path, and that any file there is this run's."""

    def __init__(
        self, path: Any, problem: Problem, method: Any, run: Any, backend: Backend
    ) -> None:
        """`run` is from `identity.describe`."""
        if not isinstance(path, str | bytes | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {type(path).__name__}")
        self._path, self._columns, self._method = os.fsdecode(path), problem.shape[1], method
        rows: Any = problem.rows
        self._processes = rows.layout.mesh if support.PROCESSES in problem.features else None
        self._saved = self._together(lambda: load_checkpoint(self._path))
        if len(set(self._gather(self._saved and self._saved.header["epochs"]))) > 1:
            raise ValueError(f"{self._path} is not the same file in every process")
        # A run that began with the columns as they were given must go on so.
        centred = not self._saved or self._saved.header.get("centred")
        self.problem = problem if centred else problem.uncentred()
        self.may_screen = not self._saved or self._saved.header.get("screened") is not None
        self._header: dict[str, Any] = {
            "identity": run,
            "method": identity.describe_method(method),
            "state_version": _STATE_VERSION,
            "centred": self.problem.centres is not None,
        }
        if isinstance(rows, Shards) or (self._saved and "data" in self._saved.header):
            self._header["data"] = identity.fingerprint(problem, backend)
        self._header["weights_only"] = self._processes is not None
        self._moved = False  # Whether the rows are now dealt out otherwise.
        if self._saved:
            self._check_identity(self._saved.header)
        self._in_one_process(lambda: check_writable(self._path))
        self._began = self._due = time.monotonic()
        self._saved_checks = 0

    def _gather(self, message: Any) -> list[Any]:
        return exchange.gather(message, self._processes) if self._processes else [message]

    def _together(self, work: Callable[[], Any]) -> Any:
        return exchange.together(self._processes, work) if self._processes else work()

    def _in_one_process(self, work: Callable[[], None]) -> None:
        self._together(lambda: None if self._processes and jax.process_index() else work())

    def in_any_process(self, flag: bool) -> bool:
        return any(self._gather(flag))

    def with_its_threads(self, request: loop.Request) -> loop.Request:
        """The number of threads shapes the result, so a run keeps the one that it began with."""
        cores = request.backend.threads
        if not self._saved or self._moved or (threads := self._saved.header["threads"]) == cores:
            return request
        warnings.warn(
            f"{self._path} was saved with threads={threads}, which is kept so that the result is "
            f"the same. Set the threads to {cores} to suit this machine",
            stacklevel=4,
        )
        return request.replace(backend=request.backend.replace(threads=threads))

    def start(
        self, problem: Problem, request: loop.Request, start: Any, screen: Screened | None
    ) -> loop.Search:
        """The saved search, or else a new one. It takes `self.problem`, screened and padded."""
        saved, self._saved, self._screen = self._saved, None, screen
        self._header |= {"tol": float(request.tol), "threads": request.backend.threads}
        self._header["screened"] = screen and identity.digest(screen.kept.astype(np.uint32))
        search = loop.start_now(problem, self._method, request, *start)
        if saved is None:
            return search
        if upgraded := saved.header["state_version"] in range(1, _STATE_VERSION):
            earlier_states.upgrade(saved, _named_leaves(search), problem.level)
            saved.header["state_version"] = _STATE_VERSION
        if screen:
            saved.arrays["w"] = screen.narrowed((saved.arrays["w"], None))[0]
        _repad(saved.arrays, search)
        alike = saved.header.get("screened") == self._header["screened"]
        if (
            alike
            and not self._moved
            and saved.header["state_version"] == _STATE_VERSION
            and _fits(saved.arrays, search)
        ):
            _reopen(saved, request, upgraded)
            self._saved_checks = int(saved.arrays["state.checks"])
            return _filled(search, saved.arrays)
        if not self._moved:
            warnings.warn(
                f"{self._path} is from a release with another solver, so the run goes on from its "
                "best weights, and not from its exact state",
                stacklevel=4,
            )
        best = search.best.replace(w=saved.arrays["w"], intercept=saved.arrays["intercept"])
        del search
        start = starting_point(problem, best)
        search = loop.start_now(problem, self._method, request, *start)
        return search.replace(epochs=_like(search.epochs, saved.header["epochs"]))

    def is_due(self) -> bool:
        return self.in_any_process(time.monotonic() >= self._due)

    def save(self, search: loop.Search) -> None:
        """Writes nothing if the file is up to date."""
        if (checks := int(search.checks)) == self._saved_checks:
            return
        before = time.monotonic()
        leaves = _named_leaves(search)
        names = _LASTING_NAMES.values() if self._header["weights_only"] else leaves
        arrays = {name: np.asarray(at_hand(leaves[name])) for name in names}
        w = arrays["w"]
        arrays["w"] = self._screen.widened(w) if self._screen else w[: self._columns]
        header = self._header | {"epochs": float(search.epochs)}
        self._in_one_process(lambda: save_checkpoint(self._path, Contents(header, arrays)))
        now, self._saved_checks = time.monotonic(), checks
        at_risk = min(_SHARE_AT_RISK * (now - self._began), _SECONDS_AT_RISK)
        self._due = now + max(_WORK_FOR_EACH_SAVE * (now - before), at_risk)

    def _check_identity(self, saved: dict[str, Any]) -> None:
        then, now = saved["identity"], self._header["identity"]
        self._moved = saved.get("weights_only") or self._header["weights_only"]
        self._moved |= then["the number of devices"] != now["the number of devices"]
        same_data = True
        if self._moved and "data" in saved:
            then = then | {name: now[name] for name in identity.BY_LAYOUT}
            same_data = identity.same_data(saved["data"], self._header["data"], self.problem.dtype)
        phrases = identity.differences(then, now) + ([] if same_data else ["the data differs"])
        comparable = saved["state_version"] in range(1, _STATE_VERSION + 1)
        if comparable and saved.get("method") != self._header["method"]:
            phrases.append("the method differs")
        if phrases:
            raise ValueError(
                f"{self._path} is the checkpoint of another run: {', '.join(phrases)}. Delete it, "
                "or choose another path"
            )


def _is_rebuilt(node: Any) -> bool:
    """These come from the data alone, and one is as large."""
    return isinstance(node, Columns | Profile)


def _name(place: Any) -> str:
    spelled = jax.tree_util.keystr(place)
    return _LASTING_NAMES.get(spelled, f"state{spelled}")


def _named_leaves(search: loop.Search) -> dict[str, Any]:
    leaves = jax.tree_util.tree_leaves_with_path(search, _is_rebuilt)
    return {_name(place): leaf for place, leaf in leaves if not _is_rebuilt(leaf)}


def _repad(arrays: dict[str, np.ndarray], search: loop.Search) -> None:
    """Another release may have padded otherwise. Weights, and so the table, grow with padding."""
    fresh, table = _named_leaves(search), "state.point.table"
    growth = len(fresh[table]) / len(arrays[table]) if table in arrays else 1
    factors = {table: growth, "state.runner.sweeper.scale": 1 / growth}
    for name in fresh.keys() & arrays.keys():
        array, like = arrays[name], fresh[name]
        if array.ndim and like.ndim and _TRACE not in name:
            array = extended(array[: len(like)], len(like))
        elif array.ndim and name == "state.point.refresh":  # It may have a copy for each row.
            array = array[0]
        arrays[name] = array * factors[name] if name in factors else array


def _fits(arrays: dict[str, np.ndarray], search: loop.Search) -> bool:
    """A trace may be begun or dropped along the way."""

    def layout(named: dict[str, Any]) -> dict[str, Any]:
        return {name: (x.shape, x.dtype) for name, x in named.items() if _TRACE not in name}

    return layout(arrays) == layout(_named_leaves(search))


def _filled(search: loop.Search, arrays: dict[str, np.ndarray]) -> loop.Search:
    def fill(place: Any, leaf: Any) -> Any:
        array = arrays.pop(_name(place), None)
        return leaf if array is None or array.shape != leaf.shape else _like(leaf, array)

    return jax.tree_util.tree_map_with_path(fill, search, is_leaf=_is_rebuilt)


def _like(leaf: jax.Array, value: Any) -> jax.Array:
    """Placed as the leaf is, so that the loop is not compiled again."""
    where = leaf.sharding if leaf.committed else None
    if not leaf.is_fully_addressable:
        return jax.make_array_from_callback(
            leaf.shape, leaf.sharding, np.asarray(value, leaf.dtype).__getitem__
        )
    return jax.device_put(np.asarray(value, leaf.dtype), where, may_alias=False)


def _reopen(saved: Contents, request: loop.Request, other_rules: bool) -> None:
    """Lets a run that stopped go on, if its cause has changed. Its bounds hold for any goal."""
    state = saved.arrays
    out_of_epochs = state["state.best.status"] == Status.MAX_EPOCHS
    more_epochs = out_of_epochs and request.max_epochs > saved.header["epochs"]
    if (
        more_epochs
        or (other_rules and not out_of_epochs)
        or float(request.tol) != saved.header["tol"]
    ):
        state["state.best.status"] = np.asarray(RUNNING)
        state["state.history.tol"] = np.asarray(request.tol)
