"""Labels, weights, offsets and exposures that come beside the data, as arrays or in files."""

import os
from typing import Any

import numpy as np

from sagapp_jax._files.libsvm import read_dataset
from sagapp_jax._files.model import spell
from sagapp_jax._model.data import Data
from sagapp_jax._model.options import Reading
from sagapp_jax._rules.losses import REGRESSION_LOSSES


def is_array(given: Any) -> bool:
    """As against nothing, or the name of a column or a file. A number is the same in every row."""
    return given is not None and not isinstance(given, str | os.PathLike)


def names_or_labels(y: Any, loss: str) -> Any:
    """Several strings name the targets of a regression, and are the labels of any other loss."""
    if not (isinstance(y, list | tuple) and y and all(isinstance(each, str) for each in y)):
        return y
    return tuple(y) if len(y) == 1 or loss in REGRESSION_LOSSES else np.array(y)


def label_columns(y: Any) -> list[Any]:
    """The columns that y names, if it does. It has been through `names_or_labels`."""
    if isinstance(y, tuple) and all(isinstance(each, str) for each in y):
        return list(y)
    return [y] if isinstance(y, str | int) else []


def attach(data: Data, options: Reading, classes: Any = None) -> Data:
    """`classes` are the names of those in training, if this data is not for training."""
    if options.y is not None and not label_columns(options.y):
        data.given_y, data.class_names = _labels(options.y, data, classes)
    if (weights := _numbers(options.weight, "weight", data)) is not None:
        _refuse(weights < 0, "weight", "is negative", data, options.weight)
        data.weights = weights
    offsets = _numbers(options.offset, "offset", data)
    if (exposures := _numbers(options.exposure, "exposure", data)) is not None:
        _refuse(exposures <= 0, "exposure", "is not above zero", data, options.exposure)
        offsets = np.log(exposures) + (0 if offsets is None else offsets)
    if offsets is not None:
        data.offsets = offsets if data.offsets is None else data.offsets + offsets
    data.roles = tuple(
        role
        for role in ("offset", "exposure")
        if getattr(options, role) is not None or getattr(data.encoding, role, None)
    )
    return data


def _refuse(wrong: np.ndarray, role: str, fault: str, data: Data, given: Any) -> None:
    if wrong.any():
        where = data.name if is_array(given) else given
        raise ValueError(f"{where}: the {role} of row {wrong.argmax() + 1} {fault}")


def _numbers(given: Any, role: str, data: Data) -> np.ndarray | None:
    """A file has one number on a line for each row. A table's column has been read already."""
    n = data.X.shape[0]
    if is_array(given):
        values = np.ma.filled(np.ma.asarray(given, np.float64), np.nan)
        if values.shape not in ((), (n,)):
            raise ValueError(f"`{role}` must have shape ({n},), not {values.shape}")
        _refuse(~np.isfinite(values), role, "is missing or infinite", data, given)
        return np.broadcast_to(values, n)
    if given is None or data.encoding:
        return None
    if not os.path.exists(given):
        raise ValueError(
            f"{given}: no such file. For LIBSVM rows the {role} is a file with a number for each "
            "row; for a column of a table, name the label with `y` too"
        )
    X, values, _ = read_dataset(given, to_predict=True)
    if X.nnz or values.size != n:
        raise ValueError(
            f"{given} must have one {role} on a line for each of the {n:,} rows of "
            f"{data.name}, but has {values.size + X.nnz:,} numbers"
        )
    return values


def _labels(given: Any, data: Data, classes: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    """Text and booleans become places among the names, which are returned too."""
    y, n = np.asarray(given), data.X.shape[0]
    y = y[:, 0] if y.shape[1:] == (1,) else y
    if y.ndim not in (1, 2) or len(y) != n:
        raise ValueError(f"`y` must have a label for each of the {n:,} rows, not shape {y.shape}")
    missing = np.ma.getmaskarray(given).reshape(y.shape) if np.ma.isMA(given) else False
    if y.dtype.kind == "O":  # Such as pandas gives, with any of several objects for a blank.
        missing |= ~np.vectorize(_is_label, otypes=[bool])(y)
        y = np.array(np.where(missing, next(iter(y[~missing]), 0), y).tolist())
    names = tuple(classes or ())
    if y.dtype.kind in "bSU" or names:
        missing |= y != y
        found, places = np.unique(y, return_inverse=True)
        words = [spelled(each) for each in found.tolist()]
        names = tuple(words) if classes is None else names
        known = {name: place for place, name in enumerate(names)}
        if names:
            y = np.array([known.get(word, len(names)) for word in words])[places.reshape(y.shape)]
        elif y.dtype.kind != "b":
            raise ValueError("`y` is text, but the model's labels are numbers")
    y = np.where(missing, np.nan, y.astype(np.float64))
    if classes is None:
        wrong = ~np.isfinite(y.reshape(n, -1)).all(axis=1)
        _refuse(wrong, "label", "is missing or infinite", data, given)
    return y, names


def _is_label(value: Any) -> bool:
    return isinstance(value, str | int | float | np.generic) and value == value


def spelled(label: Any) -> str:
    """A label's name."""
    if isinstance(label, bool | np.bool_):
        return str(label).lower()
    if isinstance(label, bytes):
        return label.decode()
    return str(label) if isinstance(label, str) else spell(label)
