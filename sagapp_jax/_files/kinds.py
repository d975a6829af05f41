"""The kinds of file that we write, and how to tell each from a file that must not be replaced."""

import csv
import json
import math
import re
import zipfile
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

from sagapp_jax._files import text
from sagapp_jax._files.rows import FormatError

_HEAD_BYTES = 4096
_LONGEST_LINE = 2**24
_ZIP_MEMBER = rb"PK\x03\x04.{26}"
_CHECKPOINT = _ZIP_MEMBER + rb'header\.json\{"format": "sagapp-checkpoint"'
# As Matplotlib begins each. A photograph or a paper is no plot.
_PLOTS = (
    rb"\x89PNG.*Software\0Matplotlib",
    rb"<\?xml.*<svg .*<dc:title>Matplotlib",
    rb"%PDF-[\d.]+\n%\xac\xdc \xab\xba\n",
)


class Kind(NamedTuple):
    """`name` and `advice` complete the refusal. A kind that `looks_like_data` gets stamped."""

    name: str
    advice: str
    recognises: Callable[[BinaryIO], bool]
    looks_like_data: bool = False
    is_private: bool = False  # Whether only its owner may read it.


def _begins(*patterns: bytes) -> Callable[[BinaryIO], bool]:
    return lambda file: bool(re.match(b"|".join(patterns), file.read(_HEAD_BYTES), re.S))


def _is_model(file: BinaryIO) -> bool:
    try:
        start = text.plain_start(text.unpacked(file)[0])
    except FormatError:
        return False
    return bool(re.match(rb"sagapp-model\s+\d+\s+\{|solver_type\s+[A-Z\d_]+\s+nr_class\s", start))


def _is_checkpoint(file: BinaryIO) -> bool:
    """One that is cut short still begins as one, and one that was packed again still opens."""
    if _begins(_CHECKPOINT)(file):
        return True
    try:
        with zipfile.ZipFile(file) as archive, archive.open("header.json") as header:
            return json.loads(header.read(_LONGEST_LINE))["format"] == "sagapp-checkpoint"
    except Exception:  # A foreign archive makes zipfile raise all kinds.
        return False


def _lists_probabilities(file: BinaryIO) -> bool:
    """A heading of classes, then one of them with a probability for each."""
    lines = [file.readline(_LONGEST_LINE).decode(errors="replace") for _ in range(2)]
    first, between = ("labels", " ") if lines[0].startswith("labels ") else ("prediction", ",")
    try:
        (word, *classes), (label, *shares) = csv.reader(map(str.strip, lines), delimiter=between)
        whole = math.isclose(sum(map(float, shares)), 1, abs_tol=1e-4)  # LIBLINEAR rounds them.
    except (ValueError, csv.Error):
        return False
    return word == first and label in classes and len(shares) == len(classes) and whole


MODEL = Kind(
    "a model of sagapp or LIBLINEAR",
    "name another file for the model. To fit several data files, join them with sagapp convert",
    _is_model,
)
CONVERTED = Kind(
    "a converted file",
    "name a new file as the target, after the sources",
    _begins(_ZIP_MEMBER + b"sagapp-data"),
)
# It holds the loss's slope for each row, which gives the row's label away.
CHECKPOINT = Kind("a sagapp checkpoint", "choose another path", _is_checkpoint, is_private=True)
PLOT = Kind("a plot", "name another file for the plot", _begins(*_PLOTS))
PREDICTIONS = Kind(
    "known to be predictions of sagapp",
    "name another file for them, or delete this one if it is not needed",
    _lists_probabilities,
    looks_like_data=True,
)
