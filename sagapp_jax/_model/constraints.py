"""Turns the options that name columns into an array with an entry for each."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sagapp_jax._model.data import Data
from sagapp_jax._model.options import Options
from sagapp_jax._system import ram
from sagapp_jax._tables.names import Finder
from sagapp_jax._tables.source import quoted


def constraints(data: Data, options: Options) -> dict[str, Any]:
    """Arguments of `make_problem`. For bounds or groups, the data must have all its columns."""
    found: dict[str, Any] = {"bounds": options.bounds, "standardize": bool(options.standardize)}
    if options.standardize is None and data.encoding:
        found["standardize"] = numeric_columns(data)
    if options.bounds is None and options.group_l1 is None:
        return found
    width = data.X.shape[1]
    ram.check_fit(data.X.shape, np.dtype(np.float64))
    if isinstance(options.bounds, Mapping):
        lower, upper = found["bounds"] = np.full(width, -np.inf), np.full(width, np.inf)
        for names, (low, high) in options.bounds.items():
            chosen = slice(None) if names == "" else _columns(data, str(names), ",", "`bounds`")
            lower[chosen] = -np.inf if low is None else low
            upper[chosen] = np.inf if high is None else high
    if options.group_l1 is not None:
        found["groups"] = _groups(options.groups, data)
    return found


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
