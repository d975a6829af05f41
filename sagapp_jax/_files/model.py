"""The model file, whose layout docs/files.md states. Every version must stay readable."""

import dataclasses
import json
import os
import re
import zlib

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.atomic import write_atomically

VERSION = 1
_MAGIC = b"sagapp-model"
_COLUMN, _WEIGHT = np.dtype("<i4"), np.dtype("<f8")
_CHECKSUM_BYTES = 4
_CLASS_COUNTS = {"logistic": 2, "squared": 0}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A linear model. Column j of `weights` is the index j + `index_base` of a data file."""

    loss: str
    l1: float
    l2: float
    fit_intercept: bool
    classes: tuple[float, ...]  # ascending, and empty for regression
    index_base: int
    weights: sp.csr_matrix  # (scores, width); a binary model has one score, for the greater class
    intercepts: np.ndarray  # (scores,)

    def __post_init__(self) -> None:
        if len(self.classes) != _CLASS_COUNTS[self.loss] or not (np.diff(self.classes) > 0).all():
            raise ValueError(f"the classes {self.classes} do not suit the {self.loss} loss")
        if self.weights.shape[0] != 1 or self.intercepts.shape != (1,):
            raise ValueError(f"the {self.loss} loss takes one row of weights and one intercept")
        if self.index_base not in (0, 1):
            raise ValueError("the index base must be 0 or 1")
        self.weights.check_format()
        if not self.weights.has_canonical_format:
            raise ValueError("the columns of the weights must ascend")
        numbers = (self.weights.data, self.intercepts, self.classes, self.l1, self.l2)
        if not all(np.isfinite(part).all() for part in numbers):
            raise ValueError("the model holds numbers that are not finite")


def save_model(path: str | os.PathLike[str], model: Model) -> None:
    """Writes the model atomically, with every number exact."""
    header = {
        "loss": model.loss,
        "l1": model.l1,
        "l2": model.l2,
        "fit_intercept": model.fit_intercept,
        "classes": model.classes,
        "index_base": model.index_base,
        "width": model.weights.shape[1],
        "intercepts": model.intercepts.tolist(),
        "nonzeros": np.diff(model.weights.indptr).tolist(),
    }
    parts = (
        b"%s %d\n%s\n" % (_MAGIC, VERSION, json.dumps(header).encode()),
        model.weights.indices.astype(_COLUMN).tobytes(),
        model.weights.data.astype(_WEIGHT).tobytes(),
    )
    checksum = 0
    with write_atomically(path) as file:
        for part in parts:
            file.write(part)
            checksum = zlib.crc32(part, checksum)
        file.write(checksum.to_bytes(_CHECKSUM_BYTES, "little"))


def load_model(path: str | os.PathLike[str]) -> Model:
    """Reads a model. Raises ValueError if the file is foreign, damaged or from a later release."""
    name = os.fsdecode(path)
    with open(path, "rb") as file:
        first = file.readline(32)
        if not (match := re.fullmatch(_MAGIC + rb" ([1-9]\d*)\n", first)):
            damaged = first.startswith(_MAGIC) or _MAGIC.startswith(first)
            fault = "the model is truncated or corrupt" if damaged else "not a sagapp model file"
            raise ValueError(f"{name}: {fault}")
        if (version := int(match[1])) > VERSION:
            raise ValueError(
                f"{name}: the model has format version {version}, and this release reads up to "
                f"{VERSION}; upgrade sagapp-jax"
            )
        second, rest = file.readline(), memoryview(file.read())
    arrays, checksum = rest[:-_CHECKSUM_BYTES], rest[-_CHECKSUM_BYTES:]
    if (
        zlib.crc32(arrays, zlib.crc32(first + second)).to_bytes(_CHECKSUM_BYTES, "little")
        != checksum
    ):
        raise ValueError(f"{name}: the model is truncated or corrupt (its checksum is wrong)")
    try:
        header = json.loads(second)
        if header["loss"] in _CLASS_COUNTS:
            return _decode(header, arrays)
    except (ValueError, TypeError, KeyError, OverflowError) as error:
        raise ValueError(f"{name}: the model is corrupt ({error})") from None
    raise ValueError(f"{name}: this release has no loss {header['loss']!r}; upgrade sagapp-jax")


def _decode(header: dict, arrays: memoryview) -> Model:
    starts = np.cumsum([0, *header["nonzeros"]])
    count = int(starts[-1])
    if len(arrays) != count * (_COLUMN.itemsize + _WEIGHT.itemsize):
        raise ValueError("its size does not match its header")
    columns = np.frombuffer(arrays, _COLUMN, count).astype(np.int32)
    values = np.frombuffer(arrays, _WEIGHT, count, columns.nbytes).astype(np.float64)
    return Model(
        loss=header["loss"],
        l1=float(header["l1"]),
        l2=float(header["l2"]),
        fit_intercept=bool(header["fit_intercept"]),
        classes=tuple(map(float, header["classes"])),
        index_base=header["index_base"],
        weights=sp.csr_matrix((values, columns, starts), shape=(starts.size - 1, header["width"])),
        intercepts=np.array(header["intercepts"], np.float64),
    )
