"""The model file, whose layout docs/files.md states. Every version must stay readable."""

import json
import os
import re
import zlib
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files import kinds, liblinear_model, text
from sagapp_jax._files.encoding import MAX_BYTES, Encoding
from sagapp_jax._files.model import Model
from sagapp_jax._files.replacing import write_as
from sagapp_jax._files.rows import MAX_INDEX, MAX_LINE_BYTES, FormatError
from sagapp_jax._rules.losses import LOSSES

VERSION = 3
_MAGIC = b"sagapp-model"
_COLUMN, _WEIGHT = np.dtype("<i4"), np.dtype("<f8")
_CHECKSUM_BYTES = 4
_LOSSES_OF_VERSION_2 = ("logistic", "squared", "squared_hinge", "huber", "multinomial")


def save_model(path: str | os.PathLike[str], model: Model) -> None:
    """Writes the model atomically, with every number exact, in the oldest version that holds it."""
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
    if model.interrupted:
        header["interrupted"] = True
    encoding = model.encoding.to_json() if model.encoding else b""
    later = {"settings": model.settings, "offsets": model.offsets, "encoding": len(encoding)}
    header |= {key: value for key, value in later.items() if value}
    parts = (
        b"%s %d\n%s\n" % (_MAGIC, _least_version(model), json.dumps(header).encode()),
        model.weights.indices.astype(_COLUMN).tobytes(),
        model.weights.data.astype(_WEIGHT).tobytes(),
        encoding,
    )
    checksum = 0
    with write_as(kinds.MODEL, path) as file:
        for part in parts:
            file.write(part)
            checksum = zlib.crc32(part, checksum)
        file.write(checksum.to_bytes(_CHECKSUM_BYTES, "little"))


def load_model(path: str | os.PathLike[str]) -> Model:
    """Reads our model file or LIBLINEAR's, plain or compressed.

    Raises ValueError if the file is foreign, damaged or from a later release.
    """
    with text.open_input(path) as file:
        try:
            head, chunks = text.unpacked(file)
            start = text.plain_start(head)
            if start.startswith(liblinear_model.FIRST_WORD):
                return liblinear_model.parse(text.whole_lines(text.as_utf8(head, chunks)))
            _check_first_line(head, start)
            return _parse(_gathered(chunks))
        except FormatError as error:
            raise error.located(os.fsdecode(path)) from None


def _least_version(model: Model) -> int:
    count = len(model.classes)
    shared = count == 2 and model.loss != "multinomial"
    if model.from_liblinear or count == 1 or not (np.diff(model.classes) > 0).all():
        raise ValueError("there must be several classes, in ascending order")
    if shared != (model.positive_class is not None):
        raise ValueError(f"the rows of weights do not suit the {model.loss} loss")
    if model.settings or model.offsets or model.encoding or model.loss not in _LOSSES_OF_VERSION_2:
        return 3
    return 1 if model.loss in ("logistic", "squared") and count <= 2 else 2


def _check_first_line(head: bytes, start: bytes) -> None:
    if match := re.match(_MAGIC + rb" ([1-9]\d{0,8})\n", head):
        if (version := int(match[1])) > VERSION:
            raise FormatError(
                f"the model has format version {version}, and this release reads up to "
                f"{VERSION}; upgrade sagapp-jax"
            )
    elif re.match(_MAGIC + rb"\s+[1-9]\d*\s", start):
        raise FormatError(
            "the model is corrupt: its line ends, spaces or encoding were changed as if it were "
            "text. Copy the original again, in binary mode"
        )
    elif start.startswith(_MAGIC) or any(
        word.startswith(head) for word in (_MAGIC, liblinear_model.FIRST_WORD)
    ):
        raise FormatError("the model is truncated or corrupt")
    elif start.startswith(b"svm_type"):
        raise FormatError("this is a model of LIBSVM, not of sagapp or LIBLINEAR")
    else:
        raise FormatError("not a sagapp model file, nor one of LIBLINEAR's")


def _gathered(chunks: Iterator[bytes]) -> bytes:
    """Stops well past the size that the header states, which leaves the checksum wrong."""
    content, most = bytearray(), None
    for chunk in chunks:
        content += chunk
        if len(content) > MAX_LINE_BYTES:
            most = most or MAX_LINE_BYTES + _stated_bytes(content)
            if len(content) > most:
                break
    return bytes(content)


def _stated_bytes(content: bytearray) -> int:
    try:
        header = json.loads(content.split(b"\n", 2)[1])
        weights = int(sum(header["nonzeros"])) * (_COLUMN.itemsize + _WEIGHT.itemsize)
        return weights + min(int(header.get("encoding", 0)), MAX_BYTES)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return 0


def _parse(content: bytes) -> Model:
    body = memoryview(content)[:-_CHECKSUM_BYTES]
    if zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little") != content[-_CHECKSUM_BYTES:]:
        raise FormatError("the model is truncated or corrupt (its checksum is wrong)")
    try:
        second = content.index(b"\n") + 1
        third = content.index(b"\n", second) + 1
        header = json.loads(content[second:third])
        if header["loss"] not in LOSSES:
            raise FormatError(f"this release has no loss {header['loss']!r}; upgrade sagapp-jax")
        model = _decode(header, body[third:])
        if _least_version(model) > int(content[len(_MAGIC) : second]):
            raise ValueError("its version cannot hold such a model")
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise FormatError(f"the model is corrupt ({error})") from None
    return model


def _decode(header: dict, arrays: memoryview) -> Model:
    # SciPy's loops trust the starts of rows, and its own check of them skips an empty matrix.
    sizes = [header["width"], header.get("encoding", 0), *header["nonzeros"]]
    if not all(type(size) is int and 0 <= size <= MAX_INDEX + 1 for size in sizes):
        raise ValueError("a size is not a whole number within the limits")
    starts = np.cumsum([0, *header["nonzeros"]])
    count = int(starts[-1])
    encoding = bytes(arrays[(size := count * (_COLUMN.itemsize + _WEIGHT.itemsize)) :])
    if len(arrays) != size + header.get("encoding", 0):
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
        interrupted=bool(header.get("interrupted")),
        settings=dict(header.get("settings", {})),
        offsets=tuple(header.get("offsets", ())),
        encoding=Encoding.from_json(encoding) if encoding else None,
    )
