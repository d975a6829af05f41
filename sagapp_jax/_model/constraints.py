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
    width, columns = data.X.shape[1], _Columns(data)
    ram.check_fit(data.X.shape, np.dtype(np.float64))
    if isinstance(options.bounds, Mapping):
        lower, upper = found["bounds"] = np.full(width, -np.inf), np.full(width, np.inf)
        for names, (low, high) in options.bounds.items():
            chosen = slice(None) if names == "" else columns.named(str(names), ",", "`bounds`")
            lower[chosen] = -np.inf if low is None else low
            upper[chosen] = np.inf if high is None else high
    if options.group_l1 is not None:
        own = np.arange(width) if data.encoding is None else data.encoding.groups()
        found["groups"] = _groups(options.groups, own, columns)
    return found


def numeric_columns(data: Data) -> np.ndarray:
    """Of a table: those that have units, as against the indicators of levels and blanks."""
    assert data.encoding
    numeric = np.zeros(data.X.shape[1], bool)
    numeric[data.encoding.numeric] = True
    return numeric


def _groups(stated: Any, own: np.ndarray, columns: "_Columns") -> np.ndarray:
    if not isinstance(stated, str):
        return own if stated is None else stated
    if stated == "fields" and columns.data.encoding is None:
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
        chosen = columns.named(names, "+", "`groups`")
        if (groups[chosen] < 0).any():
            raise ValueError(f"`groups` puts a column of {quoted(names)} in two groups")
        groups[chosen] = -number
    return groups


class _Columns:
    """Finds the matrix's columns by field or by weight's name, or for LIBSVM rows by index."""

    def __init__(self, data: Data) -> None:
        self.data = data

    def named(self, names: str, joint: str, option: str) -> np.ndarray:
        find = self._by_index if self.data.encoding is None else self._by_name
        if self.data.encoding is not None and (whole := find(names)) is not None:
            return whole
        found = {name: find(name) for name in names.split(joint)}
        for name in (name for name, columns in found.items() if columns is None):
            base, width = self.data.index_base, self.data.width
            span = f"; its indices are {base} to {base + width - 1}" * (not self.data.encoding)
            where = self.data.name + span
            raise ValueError(f"{option} names {quoted(name)}, which is not in {where}")
        return np.concatenate([columns for columns in found.values() if columns is not None])

    def _by_index(self, name: str) -> np.ndarray | None:
        if not (ends := re.fullmatch(r"(\d{1,10})(?:-(\d{1,10}))?", name.strip())):
            return None
        first, last = (int(end or ends[1]) - self.data.index_base for end in ends.groups())
        return np.arange(first, last + 1) if 0 <= first <= last < self.data.width else None

    def _by_name(self, name: str) -> np.ndarray | None:
        encoding = self.data.encoding
        assert encoding
        fields = Finder([f.name for f in encoding.fields], self.data.name)
        if (place := fields.get(name)) is not None and encoding.fields[place].width:
            return encoding.columns_of(place)
        own = encoding.names(range(encoding.owners.size))
        return np.array([own.index(name)]) if name in own else None
