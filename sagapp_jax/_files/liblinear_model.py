"""Reads LIBLINEAR's model file: a header of named values, then a line of weights for each index."""

import contextlib
import itertools
import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.filler import Allowance
from sagapp_jax._files.model import Record
from sagapp_jax._files.python_parser import quote, read_number, with_plain_spaces
from sagapp_jax._files.rows import MAX_INDEX, FormatError
from sagapp_jax._rules.losses import REGRESSION_LOSSES

FIRST_WORD = b"solver_type"
JOINT, _ONE_CLASS = "MCSVM_CS", "ONECLASS_SVM"  # The first has two scores even for two classes.
# To predict, a loss need only tell regression from classes, and whether there are probabilities.
_LOSSES = {
    **dict.fromkeys(["L2R_LR", "L1R_LR", "L2R_LR_DUAL"], "logistic"),
    **dict.fromkeys(["L2R_L2LOSS_SVC", "L2R_L2LOSS_SVC_DUAL", "L1R_L2LOSS_SVC"], "squared_hinge"),
    **dict.fromkeys(["L2R_L1LOSS_SVC_DUAL", JOINT, _ONE_CLASS], "hinge"),
    **dict.fromkeys(["L2R_L2LOSS_SVR", "L2R_L2LOSS_SVR_DUAL"], "squared"),
    "L2R_L1LOSS_SVR_DUAL": "epsilon_insensitive",
}
_KEYS = (FIRST_WORD, b"nr_class", b"label", b"nr_feature", b"bias", b"rho")
_WEIGHTS_FOLLOW = re.compile(rb"(?:^|[\r\n])[ \t]*w[ \t]*(?=[\r\n])")
_Header = dict[str, tuple[int, list[bytes]]]  # Each key's line, and its values.


def parse(blocks: Iterator[bytes]) -> Record:
    """Parses blocks of whole lines, or raises FormatError with a line that counts from the top."""
    blocks = map(with_plain_spaces, blocks)
    header, rest, line = _read_header(blocks)
    solver = _words(header, "solver_type", 1)[0].decode(errors="replace")
    if solver not in _LOSSES:
        raise FormatError(f"the solver type {solver[:40]!r} is unknown", header["solver_type"][0])
    count = int(_numbers(header, "nr_class", 1, least=1)[0])
    width = int(_numbers(header, "nr_feature", 1, least=0)[0])
    bias, offset = _numbers(header, "bias", 1)[0], 0.0
    if solver == _ONE_CLASS:
        classes, offset = [1.0, -1.0], _numbers(header, "rho", 1)[0]
    elif _LOSSES[solver] in REGRESSION_LOSSES:
        classes = []
    else:
        classes = _numbers(header, "label", count, least=-(2**31))
    scores = 1 if count == 2 and solver != JOINT else count
    if scores > max(len(classes), 1):
        raise FormatError(f"nr_class must be 2 for {solver}", header["nr_class"][0])

    places, values = _read_weights(
        itertools.chain([rest], blocks), line, scores * (width + (bias >= 0))
    )
    columns, rows = np.divmod(places, scores)
    inside, intercepts = columns < width, np.full(scores, -offset)
    with np.errstate(over="ignore"):
        intercepts[rows[~inside]] += bias * values[~inside]
    weights = sp.csr_matrix((values[inside], (rows[inside], columns[inside])), (scores, width))
    if count == 2:  # LIBLINEAR decides between two classes by the first score, even if it has two.
        weights, intercepts = weights[:1], intercepts[:1]
    try:
        return Record(
            loss=_LOSSES[solver],
            l1=0.0,  # The file does not say.
            l2=0.0,
            fit_intercept=bias > 0,
            labels=tuple(classes),
            index_base=1,
            coefficients=weights,
            intercepts=intercepts,
            from_liblinear=True,
        )
    except ValueError as error:
        raise FormatError(f"the model is corrupt ({error})") from None


def _read_header(blocks: Iterator[bytes]) -> tuple[_Header, bytes, int]:
    """Also returns the rest of the block from the end of the word `w`, and that word's line."""
    header: _Header = {}
    line, allowance = 0, Allowance()
    for block in blocks:
        mark = _WEIGHTS_FOLLOW.search(block)
        lines = block[: mark.end() if mark else None].splitlines()
        allowance.spend(block, len(lines), 0)
        for text in lines:
            key, *values = text.split() or [b""]
            if key in _KEYS and key.decode() not in header:
                header[key.decode()] = line, values
            elif key in _KEYS or (key and text.strip() != b"w"):
                raise FormatError(f"the model is truncated or corrupt at {quote(text)}", line)
            line += 1
        if mark:
            return header, block[mark.end() :], line - 1
    raise FormatError("the model is truncated: it ends before its weights")


def _words(header: _Header, key: str, count: int) -> list[bytes]:
    if key not in header:
        raise FormatError(f"the model is corrupt: it has no line for {key}")
    line, words = header[key]
    if len(words) != count:
        raise FormatError(f"{key} has {len(words)} values, but needs {count}", line)
    return words


def _numbers(header: _Header, key: str, count: int, least: int | None = None) -> list[float]:
    """With `least`, they must be whole."""
    try:
        numbers = [read_number(word, f"the {key}") for word in _words(header, key, count)]
    except ValueError as error:
        raise FormatError(str(error), header[key][0]) from None
    if least is not None and any(x % 1 or not least <= x <= MAX_INDEX + 1 for x in numbers):
        raise FormatError(f"{key} must be whole, from {least} to {MAX_INDEX + 1}", header[key][0])
    return numbers


def _read_weights(
    blocks: Iterator[bytes], line: int, expected: int
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the places and values of those that are not zero. The header sizes nothing."""
    places, values, seen, allowance = [], [], 0, Allowance()
    for block in blocks:
        if seen > expected:
            raise FormatError(f"the model is corrupt: it has over the {expected} weights it needs")
        last_line = line + block.count(b"\n") + block.count(b"\r") - block.count(b"\r\n")
        if block[-1:].strip():
            raise FormatError(
                "the model may be truncated, as nothing follows its last weight; if it is whole, "
                "end the line",
                last_line,
            )
        weights = _block_weights(block, line)
        allowance.spend(block, last_line - line, weights.size)
        places.append(np.flatnonzero(weights) + seen)
        values.append(weights[weights != 0])
        seen, line = seen + weights.size, last_line
    if seen != expected:
        fault = "truncated" if seen < expected else "corrupt"
        raise FormatError(f"the model is {fault}: it has {seen} weights, but needs {expected}")
    return np.concatenate(places), np.concatenate(values)


def _block_weights(block: bytes, line: int) -> np.ndarray:
    if b"_" not in block:  # Python would take it for a separator of digits.
        with contextlib.suppress(ValueError):
            weights = np.fromiter(map(float, block.split()), np.float64)
            if np.isfinite(weights).all():
                return weights
    found = []
    for number, text in enumerate(block.splitlines(), line):
        try:
            found += [read_number(word, "the weight") for word in text.split()]
        except ValueError as error:
            raise FormatError(str(error), number) from None
    return np.array(found, np.float64)
