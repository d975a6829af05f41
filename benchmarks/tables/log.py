"""A seeded table of the shape of Criteo's click log: 13 counts, and 26 fields of 8 hex digits."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv
from scipy.special import expit, ndtri

from benchmarks.datasets import _hash, _zipf

COUNTS, FIELDS = [f"I{k}" for k in range(1, 14)], [f"C{k}" for k in range(1, 27)]
_LEVELS = np.geomspace(4, 10**7, len(FIELDS)).round()
_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_ROWS_AT_ONCE = 100_000


def _part(rng: np.random.Generator, n: int) -> pa.Table:
    columns, margins = {}, np.full(n, -1.4)
    for k, name in enumerate(COUNTS):
        counts, blank = np.floor(rng.lognormal(k % 4, 1.2, n)), rng.random(n) < 0.15 * (k % 3)
        margins += np.where(blank, 0.1, 0.1 * (-1) ** k * (np.log1p(counts) - k % 4))
        columns[name] = pa.array(counts.astype(np.int64), mask=blank)
    for k, (name, size) in enumerate(zip(FIELDS, _LEVELS, strict=True)):
        keys, blank = _hash(_zipf(rng, int(size), 1.15, n) * 32 + k + 1), rng.random(n) < 0.1
        blank &= k % 4 == 0
        effects = 0.4 * ndtri(((keys >> 40) + 0.5) / 2**24) * ((keys >> 32) % 4 == 0)
        margins += effects * ~blank
        digits = _DIGITS[(keys[:, None] >> np.arange(0, 32, 4, dtype=np.uint64)) & 15]
        columns[name] = pa.array(digits.view("S8")[:, 0], mask=blank).cast(pa.string())
    return pa.table({"click": (rng.random(n) < expit(margins)).astype(np.int8), **columns})


def _parts(rows: int, seed: int) -> Iterator[pa.Table]:
    rng = np.random.default_rng(seed)
    for first in range(0, rows, _ROWS_AT_ONCE):
        yield _part(rng, min(_ROWS_AT_ONCE, rows - first))


def _for_vowpal_wabbit(part: pa.Table) -> pa.Table:
    """A blank count is a feature of its own, as it is for us."""

    def word(name: str, mark: str) -> pa.Array:
        joined = pc.binary_join_element_wise(name, part[name].cast(pa.string()), mark)
        return joined.fill_null(f"{name}_")

    label = pc.if_else(pc.equal(part["click"], 1), "1 |i", "-1 |i")
    words = [*(word(name, ":") for name in COUNTS), "|c", *(word(name, "_") for name in FIELDS)]
    return pa.table({"line": pc.binary_join_element_wise(label, *words, " ")})


def written(folder: Path, rows: int, seed: int) -> Path:
    """The CSV file, made unless it is there. Beside it is the same in Vowpal Wabbit's format."""
    path, plain = (
        folder / f"log-{rows}-{seed}.csv",
        csv.WriteOptions(include_header=False, quoting_style="none"),
    )
    if not path.exists():
        draft = path.with_suffix(".draft")
        with open(draft, "wb") as table, open(path.with_suffix(".vw"), "wb") as theirs:
            table.write(",".join(["click", *COUNTS, *FIELDS]).encode() + b"\n")
            for part in _parts(rows, seed):
                csv.write_csv(part, table, plain)
                csv.write_csv(_for_vowpal_wabbit(part), theirs, plain)
        draft.rename(path)
    return path
