"""Weights, offsets and exposures for LIBSVM rows, which come in files of their own."""

import os
from typing import TypeVar

import numpy as np

from sagapp_jax._cli.data import Converted, Data
from sagapp_jax._files.libsvm import read_dataset

_Held = TypeVar("_Held", bound=Data | Converted)


def with_row_files(
    data: _Held, weight: str | None, offset: str | None, exposure: str | None
) -> _Held:
    """Each file has one number a line, for each row of the data."""
    weights, offsets = _read(weight, "weight", data), _read(offset, "offset", data)
    if weights is not None and (weights < 0).any():
        raise ValueError(f"{weight}: the weight of row {(weights < 0).argmax() + 1} is negative")
    if (exposures := _read(exposure, "exposure", data)) is not None:
        if (wrong := exposures <= 0).any():
            raise ValueError(
                f"{exposure}: the exposure of row {wrong.argmax() + 1} is not above zero"
            )
        offsets = np.log(exposures) + (0 if offsets is None else offsets)
    return data._replace(weights=weights, offsets=offsets)  # type: ignore[return-value]


def _read(path: str | None, role: str, data: Data | Converted) -> np.ndarray | None:
    if path is None:
        return None
    if not os.path.exists(path):
        raise ValueError(
            f"{path}: no such file. For LIBSVM rows the {role} is a file with a number for each "
            "row; for a column of a table, name the label with --label too"
        )
    X, values, _ = read_dataset(path, to_predict=True)
    if X.nnz or values.size != data.X.shape[0]:
        raise ValueError(
            f"{path} must have one {role} on a line for each of the {data.X.shape[0]:,} rows of "
            f"{data.name}, but has {values.size + X.nnz:,} numbers"
        )
    return values
