"""Turns the options that name columns into an array with an entry for each."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sagapp_jax._model import bases
from sagapp_jax._model.data import Data
from sagapp_jax._model.options import Options, listed
from sagapp_jax._system import ram
from sagapp_jax._tables.names import Finder
from sagapp_jax._tables.source import quoted
from sagapp_jax._tables.terms import Terms


def constraints(data: Data, options: Options) -> dict[str, Any]:
    """Arguments of `make_problem`. For bounds or groups, the data must have all its columns."""
    found: dict[str, Any] = {"bounds": options.bounds, "standardize": bool(options.standardize)}
    if options.standardize is None and data.encoding and options.is_penalized:
        found["standardize"] = numeric_columns(data)
    width, unpenalized = data.X.shape[1], listed(options.unpenalized)
    if options.bounds is not None or options.group_l1 is not None or unpenalized:
        ram.check_fit(data.X.shape, np.dtype(np.float64))
    if isinstance(options.bounds, Mapping):
        lower, upper = found["bounds"] = np.full(width, -np.inf), np.full(width, np.inf)
        for names, (low, high) in options.bounds.items():
            chosen = slice(None) if names == "" else _columns(data, str(names), ",", "`bounds`")
            lower[chosen] = -np.inf if low is None else low
            upper[chosen] = np.inf if high is None else high
    if monotone := data.encoding and data.encoding.monotone_bounds(width):
        if options.loss == "multinomial":
            raise ValueError("`monotone` needs one score: only the classes' differences count")
        lower, upper = by_column(found["bounds"], width)
        found["bounds"] = np.maximum(lower, monotone[0]), np.minimum(upper, monotone[1])
    if options.group_l1 is not None:
        found["groups"] = _groups(options.groups, data)
    if unpenalized:
        found["penalty_factor"] = factors = np.ones(width)
        for names in unpenalized:
            factors[_columns(data, str(names), ",", "`unpenalized`")] = 0
    return found


def by_column(bounds: Any, width: int, positive: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest weight of each."""
    try:
        given = zip((None, None) if bounds is None else bounds, (-np.inf, np.inf), strict=True)
        lower, upper = (np.full(width, none if end is None else end, float) for end, none in given)
    except (TypeError, ValueError):
        raise ValueError(
            f"`bounds` must be a dict, or a pair of one or {width:,} numbers"
        ) from None
    return lower.clip(min=0) if positive else lower, upper


def with_bases(data: Data, options: Options, found: dict[str, Any], intercept: bool) -> None:
    """Settles a table's base levels, and takes their columns out of the constraints `found`."""
    assert data.encoding
    width, encoding = data.X.shape[1], data.encoding
    if options.base:
        encoding = Terms(options.base).with_named_bases(encoding, data.name)
    free = np.broadcast_to(found.get("penalty_factor", 1) * options.is_penalized == 0, width)
    if options.base is not False and free.any():
        lower, upper = by_column(found["bounds"], width, options.positive)
        sizes = data.moments[0] ** 2 + data.moments[1] ** 2
        encoding = bases.completed(
            encoding, sizes, free & np.isinf(lower) & np.isinf(upper), intercept
        )
    data.encoding, held = encoding, encoding.bases
    if not held.size:
        return
    if (empty := held[data.moments[0][held] ** 2 + data.moments[1][held] == 0]).size:
        raise ValueError(f"{data.name}: no row with weight has the `base` {data.names(empty)[0]}")
    lower, upper = found["bounds"] = by_column(found["bounds"], width)
    lower[held] = upper[held] = 0
    if np.shape(found.get("groups", 0)) == (width,):  # A base would count towards its group's size.
        found["groups"] = groups = np.array(found["groups"])
        groups[held] = groups.max() + 1


def numeric_columns(data: Data) -> np.ndarray:
    """Of a table: those that have units, as against the indicators of levels and blanks."""
    assert data.encoding
    numeric = np.zeros(data.X.shape[1], bool)
    numeric[data.encoding.numeric] = True
    return numeric


def _groups(stated: Any, data: Data) -> np.ndarray:
    own = np.arange(data.X.shape[1]) if data.encoding is None else data.encoding.groups()
    if not isinstance(stated, str):
        return own if stated is None else stated
    if stated == "fields" and data.encoding is None:
        raise ValueError('`groups="fields"` is for a table: list the indices, as in 1-5,6-9')
    if stated == "fields":
        return own
    if os.path.isfile(stated):
        with open(stated, encoding="utf-8-sig", errors="replace") as file:
            labels = file.read(64 * own.size + 2**16).replace(",", " ").split()
        if len(labels) != own.size:
            raise ValueError(f"{stated} must have a label for each of the {own.size:,} columns")
        return np.unique(labels, return_inverse=True)[1]
    groups = own.copy()
    for number, names in enumerate(stated.split(","), 1):
        chosen = _columns(data, names, "+", "`groups`")
        if (groups[chosen] < 0).any():
            raise ValueError(f"`groups` puts a column of {quoted(names)} in two groups")
        groups[chosen] = -number
    return groups


def _columns(data: Data, names: str, joint: str, option: str) -> np.ndarray:
    """Finds the matrix's columns by field or by weight's name, or for LIBSVM rows by index."""
    if data.encoding and (whole := _by_name(data, names)) is not None:
        return whole
    found = []
    for name in names.split(joint):
        if (columns := (_by_name if data.encoding else _by_index)(data, name)) is None:
            last = data.index_base + data.width - 1
            span = f"; its indices are {data.index_base} to {last}" * (not data.encoding)
            raise ValueError(f"{option} names {quoted(name)}, which is not in {data.name}{span}")
        found.append(columns)
    return np.concatenate(found)


def _by_index(data: Data, name: str) -> np.ndarray | None:
    if not (ends := re.fullmatch(r"(\d{1,10})(?:-(\d{1,10}))?", name.strip())):
        return None
    first, last = (int(end or ends[1]) - data.index_base for end in ends.groups())
    return np.arange(first, last + 1) if 0 <= first <= last < data.width else None


def _by_name(data: Data, name: str) -> np.ndarray | None:
    encoding: Any = data.encoding
    place = Finder([field.name for field in encoding.fields], data.name).get(name)
    if place is not None and encoding.fields[place].width:
        return encoding.columns_of(place)
    own = encoding.names(range(encoding.owners.size))
    return np.array([own.index(name)]) if name in own else None
