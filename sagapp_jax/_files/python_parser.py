"""The LIBSVM grammar in plain Python, with the wording of every complaint about a line.

It reads the blocks that the native parser gives up on, and all of them when that one is missing.
"""

import math
import re

import numpy as np

from sagapp_jax._files.rows import MAX_INDEX, TABLE_ADVICE, FormatError, Rows

_NUMBER = re.compile(rb"[+-]?(\d++(\.\d*+)?|\.\d++)([eE][+-]?\d++)?")
_QUERY_ID = re.compile(rb"qid:\d+")
# What editors, web pages and joined files leave behind: no-break and zero-width spaces, byte-order
# marks, and the end-of-file mark of DOS.
_STRAY_SPACES = [space.encode() for space in "\u00a0\u202f\u200b\ufeff\x1a"]
_LINES_TO_JUDGE = 20
_TABLE = (
    "this looks like CSV or another table, not LIBSVM text ('label index:value ...'); "
    + TABLE_ADVICE
)


def parse(block: bytes, lowest: int, highest: int) -> Rows:
    """Parses whole lines whose indices lie in [lowest, highest], or raises FormatError."""
    lines = with_plain_spaces(block).splitlines()
    labels, ends, first_repeat = [], [], None
    indices: list[int] = []
    values: list[float] = []
    for number, line in enumerate(lines):
        if not (fields := line.partition(b"#")[0].split()):
            continue
        pairs = fields[2:] if fields[1:] and _QUERY_ID.fullmatch(fields[1]) else fields[1:]
        try:
            labels.append(_label(fields))
            row = _row(pairs, lowest, highest)
        except ValueError as error:
            raise FormatError(_other_kind(lines[number:]) or str(error), number) from None
        if len(row) < len(pairs) and first_repeat is None:
            first_repeat = number
        indices += row.keys()
        values += row.values()
        ends.append(len(indices))
    return Rows(
        np.array(labels, np.float64),
        np.array(ends, np.int64),
        np.array(indices, np.int32),
        np.array(values, np.float64),
        len(lines),
        first_repeat,
    )


def with_plain_spaces(block: bytes) -> bytes:
    for space in _STRAY_SPACES:
        block = block.replace(space, b" ")
    return block


def _other_kind(lines: list[bytes]) -> str | None:
    """What the text is from a faulty line on, if it is not LIBSVM. A table may have a title."""
    if b"\0" in lines[0]:
        return "the line holds binary data, not text"
    text = b"\n".join(line.partition(b"#")[0].strip() for line in lines[:_LINES_TO_JUDGE])
    has_cells = re.search(rb"[,;|\t]|\d +[-+.\d]", text)
    return _TABLE if has_cells and not re.search(rb"\s-?\d+ *:", text) else None


def _label(fields: list[bytes]) -> float:
    label = fields[0]
    has_pairs = any(b":" in field for field in fields[1:])
    if has_pairs and re.fullmatch(rb"[-+\d.]+(,[-+\d.]*)+", label):
        raise ValueError(
            f"{quote(label)} is several labels on a line, or has a decimal comma; "
            "a row takes one label"
        )
    if re.search(rb"[,;|]", label) or (len(fields) > 2 and not has_pairs):
        raise ValueError(_TABLE)
    if re.match(rb"(\d+|qid):", label):
        raise ValueError(f"the label is missing before {quote(label)}")
    return read_number(label, "the label")


def _row(pairs: list[bytes], lowest: int, highest: int) -> dict[int, float]:
    row: dict[int, float] = {}
    for pair in pairs:
        left, colon, right = pair.partition(b":")
        if not (left and colon and right):
            raise ValueError(f"expected index:value, not {quote(pair)}")
        index, value = _index(left, lowest, highest), read_number(right, "the value")
        row[index] = row[index] + value if index in row else value
        if math.isinf(row[index]):
            raise ValueError(f"the values of the repeated index {index} add up to infinity")
    return dict(sorted(row.items()))


def _index(text: bytes, lowest: int, highest: int) -> int:
    if not text.isdigit():
        if text == b"qid":
            raise ValueError("a qid must be a whole number, straight after the label")
        fault = "is negative" if re.fullmatch(rb"-\d+", text) else "is not a whole number"
        raise ValueError(f"the index {quote(text)} {fault}")
    index = int(text.lstrip(b"0")[:20] or b"0")  # Twenty digits are already past the limit.
    if index > MAX_INDEX:
        raise ValueError(f"the index {quote(text)} is above the limit of {MAX_INDEX}")
    if index > highest:
        raise ValueError(f"the index {index} is past the last column that n_features allows")
    if index < lowest:
        raise ValueError("the index 0 is in a file that was declared one-based")
    return index


def read_number(text: bytes, role: str) -> float:
    if _NUMBER.fullmatch(text):
        if math.isfinite(value := float(text)):
            return value
        fault = "is too large for float64"
    elif text.lower().lstrip(b"+-") in (b"nan", b"inf", b"infinity"):
        fault = "is not finite"
    elif re.fullmatch(rb"[+-]?\d+,\d+", text):
        fault = "has a comma; write decimals with a point"
    else:
        fault = "is not a number"
    raise ValueError(f"{role} {quote(text)} {fault}")


def quote(text: bytes) -> str:
    return repr(text[:40].decode(errors="replace") + ("..." if len(text) > 40 else ""))
