"""Learns a table's encoding. The text is parsed once, and its cells wait until the pass ends."""

import collections
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from sagapp_jax._files.ahead import map_ahead
from sagapp_jax._files.encoding import DATE, HASHED, LEVELS, NUMBER, Encoding, Field
from sagapp_jax._files.growing import allocate
from sagapp_jax._system import ram
from sagapp_jax._tables import arrow, hashing, kinds, levels, names
from sagapp_jax._tables.assembly import Piece, assemble, finder_of
from sagapp_jax._tables.cells import EXPOSURE, FEATURE, LABEL, OFFSET, WEIGHT, Coded, Hints
from sagapp_jax._tables.opening import opened
from sagapp_jax._tables.plan import Plan
from sagapp_jax._tables.scan import Pace, attach, scan
from sagapp_jax._tables.source import Batch, quoted
from sagapp_jax._tables.tally import Tally, check_limits

_COMMON_LEVELS, _ROWS_TO_NAME = 100, 2**12  # Of each hashed field, to name its columns by.
_Cells = tuple[int, list[np.ndarray | None]]


class _Shelf:
    """Keeps batches of cells, in memory or in a file, and gives each back once."""

    def __init__(self, file: BinaryIO | None) -> None:
        self._file, self._bytes = file, 0
        self._held: collections.deque[Any] = collections.deque()

    def put(self, rows: int, cells: list[np.ndarray | None], table: str) -> None:
        filled = [each for each in cells if each is not None]
        size = sum(each.nbytes for each in filled)
        if self._file:
            self._file.writelines(each.data for each in filled)
        else:  # A map goes back to the system as the matrix grows, which the heap would not.
            place = np.frombuffer(allocate(size + 1), np.uint8, size)
            np.concatenate([place[:0], *(each.view(np.uint8) for each in filled)], out=place)
        codes = "".join("-" if each is None else each.dtype.char for each in cells)
        self._held.append((rows, codes, size if self._file else place))
        self._bytes += 0 if self._file else 12 * rows * len(cells)
        advice = "Stream them, with `sagapp convert` or `sagapp train --memory`"
        ram.check_room(self._bytes, f"{table}: the rows", advice)

    def take(self) -> Iterator[_Cells]:
        if self._file:
            self._file.seek(0)
        while self._held:
            rows, codes, held = self._held.popleft()
            content, at = self._file.read(held) if self._file else held, 0
            cells: list[np.ndarray | None] = []
            for code in codes:
                cells.append(own := None if code == "-" else np.frombuffer(content, code, rows, at))
                at += 0 if own is None else own.nbytes
            yield rows, cells


def learn(
    sources: Sequence[Any], plan: Plan, hints: Hints, pace: Pace, spill: BinaryIO | None = None
) -> tuple[Encoding, Iterator[Piece]]:
    """Reads the tables, which share their columns. Cells wait in the file `spill`, if given."""
    shelf, rows = _Shelf(spill), 0
    tallies: list[Tally] = []
    header: list[str] = []
    common: dict[int, str] = {}
    for each in sources:
        with opened(each, header or plan.known_names(), hints.has_header) as source:
            before = rows
            if source.names:
                tallies = tallies or list(map(Tally, plan.readers(source)))
                header = header or source.names
                readers = attach([tally.reader for tally in tallies], source, header, hints)
                for batch, cells in scan(source, readers, pace):
                    if not rows:
                        _warn_of_identifiers(tallies, cells, source.name)
                        common = _common_levels(tallies, batch, plan.hash_bits or 0)
                    _check_labels(tallies, cells, batch, source.name)
                    kept = [tally.add(own) for tally, own in zip(tallies, cells, strict=True)]
                    check_limits(tallies, source.name)
                    shelf.put(batch.rows, kept, source.name)
                    rows += batch.rows
            if rows == before:
                raise ValueError(f"{source.name} holds no rows")
    finished = [tally.finish(rows, plan.min_count, source.name) for tally in tallies]
    used: dict[str, list[tuple[int, Field]]] = collections.defaultdict(list)
    for place, (tally, field) in enumerate(zip(tallies, finished, strict=True)):
        used[tally.reader.role] += [(place, field)] if field else []
    if not used[FEATURE]:
        raise ValueError(f"{source.name} has no column left to learn from")
    encoding = Encoding(
        header=tuple(header),
        fields=tuple(field for _, field in used[FEATURE]),
        labels=tuple(field for _, field in used[LABEL]),
        hash_bits=(plan.hash_bits or 0) * any(field.kind == HASHED for _, field in used[FEATURE]),
        common=tuple(sorted(common.items())),
        flags_last=True,
        **{role: field for role in (WEIGHT, OFFSET, EXPOSURE) for _, field in used[role]},
    )
    places = {
        place: finder_of(field)(tallies[place].numbers)
        for place, field in used[FEATURE] + used[LABEL]
        if field.kind == LEVELS
    }

    def build(held: _Cells) -> Piece:
        count, cells = held

        def final(place: int, field: Field) -> np.ndarray:
            own = _blanks(field, count) if (kept := cells[place]) is None else kept
            return places[place][own] if field.kind == LEVELS else own

        others: list[Any] = [final(*pair) for pair in used[LABEL]]
        others += [final(*used[r][0]) if used[r] else None for r in (WEIGHT, OFFSET, EXPOSURE)]
        return assemble(encoding, count, [final(*pair) for pair in used[FEATURE]], others)

    return encoding, map_ahead(build, shelf.take(), pace.threads)


def _blanks(field: Field, rows: int) -> np.ndarray:
    """For the batches before the first in which the column had anything."""
    if field.kind == HASHED:
        return hashing.murmur3(arrow.texts([""]), hashing.seed_of(field.name)).repeat(rows)
    return np.full(rows, np.nan) if field.kind in (NUMBER, DATE) else np.zeros(rows, np.int32)


def _check_labels(tallies: list[Tally], cells: list[Any], batch: Batch, table: str) -> None:
    for tally, own in zip(tallies, cells, strict=True):
        if own is None and tally.reader.role == LABEL:
            raise ValueError(
                f"{table}, {batch.place(0)}, column {quoted(tally.reader.name)}: the cell is "
                "blank, but every row needs its label"
            )


def _warn_of_identifiers(tallies: list[Tally], cells: list[Any], table: str) -> None:
    found = [
        reader.name
        for reader, own in zip((tally.reader for tally in tallies), cells, strict=True)
        if reader.role == FEATURE and reader.kind not in ("", DATE) and not reader.parts
        if kinds.is_identifier(reader.name, own.places if isinstance(own, Coded) else own)
    ]
    if found:
        warnings.warn(
            f"{table}: {names.listed(found)} looks like an identifier, with a value of its own in "
            "nearly every row; if it is one, drop it",
            stacklevel=2,
        )


def _common_levels(tallies: list[Tally], batch: Batch, bits: int) -> dict[int, str]:
    found = []
    first = batch._replace(columns=[column.slice(0, _ROWS_TO_NAME) for column in batch.columns])
    for reader in (tally.reader for tally in tallies if tally.reader.kind == HASHED):
        words, places = levels.coded(reader.strings(first))
        counts, field = np.bincount(places), Field(reader.name, HASHED)
        hashes = hashing.murmur3(arrow.texts(words), hashing.seed_of(reader.name)) % 2**bits
        for k in np.argsort(-counts, kind="stable")[:_COMMON_LEVELS]:
            found.append((int(counts[k]), int(hashes[k]), field.named(words[k][:100])))
    return {bucket: name for _, bucket, name in sorted(found)}
