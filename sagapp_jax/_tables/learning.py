"""Learns a table's encoding. The text is parsed once, and its cells wait until the pass ends."""

import collections
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from sagapp_jax._files.ahead import map_ahead
from sagapp_jax._files.encoding import DATE, HASHED, LEVELS, Encoding, Field
from sagapp_jax._files.growing import allocate
from sagapp_jax._system import ram
from sagapp_jax._tables import hashing, kinds, names
from sagapp_jax._tables.assembly import Piece, assemble, finder_of
from sagapp_jax._tables.cells import EXPOSURE, FEATURE, LABEL, OFFSET, WEIGHT, Coded, Hints
from sagapp_jax._tables.opening import name_of, parts_of
from sagapp_jax._tables.plan import Plan
from sagapp_jax._tables.scan import Pace, attach, scan
from sagapp_jax._tables.source import Batch, Clues
from sagapp_jax._tables.tally import Tally, check_limits

# A level names its hashed column only if it is common in the first rows, and so no one's own.
_ROWS_TO_NAME, _COMMON_ROWS, _COMMON_SHARE = 2**12, 10, 0.01
_Cells = tuple[int, list[np.ndarray]]


class _Shelf:
    """Keeps batches of cells, in memory or in a file, and gives each back once."""

    def __init__(self, file: BinaryIO | None) -> None:
        self._file, self._bytes = file, 0
        self._held: collections.deque[Any] = collections.deque()

    def put(self, rows: int, cells: list[np.ndarray], table: str) -> None:
        size = sum(each.nbytes for each in cells)
        if self._file:
            self._file.writelines(each.data for each in cells)
        else:  # A map goes back to the system as the matrix grows, which the heap would not.
            place = np.frombuffer(allocate(size + 1), np.uint8, size)
            np.concatenate([place[:0], *(each.view(np.uint8) for each in cells)], out=place)
        codes = "".join(each.dtype.char for each in cells)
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
            cells: list[np.ndarray] = []
            for code in codes:
                cells.append(np.frombuffer(content, code, rows, at))
                at += cells[-1].nbytes
            yield rows, cells


def learn(
    sources: Sequence[Any], plan: Plan, hints: Hints, pace: Pace, spill: BinaryIO | None = None
) -> tuple[Encoding, Iterator[Piece]]:
    """Reads the tables, which share their columns. Cells wait in the file `spill`, if given."""
    shelf, rows = _Shelf(spill), 0
    tallies: list[Tally] = []
    header: list[str] = []
    common: dict[int, str] = {}

    def clues() -> Clues:
        """With no label in the table, its rows must stay in line with labels from elsewhere."""
        return Clues(header or plan.known_names(), hints.has_header, bool(header), not plan.labels)

    for table in sources:
        before = rows
        for source in parts_of(table, clues):
            tallies = tallies or list(map(Tally, plan.readers(source)))
            header = header or source.names
            readers = attach([tally.reader for tally in tallies], source, header, hints)
            for batch, cells in scan(source, readers, pace):
                if not rows:
                    _warn_of_identifiers(tallies, cells, source.name)
                    common = _common_levels(tallies, batch, plan.hash_bits or 0)
                kept = []
                for tally, own in zip(tallies, cells, strict=True):
                    kept.append(tally.add(own))
                    if tally.reader.may_hold_classes:
                        tally.add_spellings(batch, own, source.name)
                check_limits(tallies, source.name)
                shelf.put(batch.rows, kept, source.name)
                rows += batch.rows
        if rows == before:
            raise ValueError(f"{name_of(table)} holds no rows")
    finished = [tally.finish(rows, plan.min_count, name_of(table)) for tally in tallies]
    used: dict[str, list[tuple[int, Field]]] = collections.defaultdict(list)
    for place, (tally, field) in enumerate(zip(tallies, finished, strict=True)):
        used[tally.reader.role] += [(place, field)] if field else []
    if not used[FEATURE]:
        raise ValueError(f"{name_of(table)} has no column left to learn from")
    encoding = Encoding(
        header=tuple(header),
        fields=tuple(field for _, field in used[FEATURE]),
        labels=tuple(field for _, field in used[LABEL]),
        hash_bits=(plan.hash_bits or 0) * any(field.kind == HASHED for _, field in used[FEATURE]),
        common=tuple(sorted(common.items())),
        spellings=sum((tallies[place].spellings(field) for place, field in used[LABEL]), ()),
        flags_last=True,
        **{role: field for role in (WEIGHT, OFFSET, EXPOSURE) for _, field in used[role]},
    )
    meanings = {
        place: _meanings(field, list(tallies[place].numbers))
        for place, field in enumerate(finished)
        if field
    }

    def build(held: _Cells) -> Piece:
        count, cells = held

        def final(place: int) -> np.ndarray:
            own = cells[place]
            return meanings[place][own] if own.dtype == np.int32 else own

        others: list[Any] = [final(place) for place, _ in used[LABEL]]
        others += [final(used[r][0][0]) if used[r] else None for r in (WEIGHT, OFFSET, EXPOSURE)]
        return assemble(encoding, count, [final(place) for place, _ in used[FEATURE]], others)

    return encoding, map_ahead(build, shelf.take(), pace.threads)


def _meanings(field: Field, levels: list[str]) -> np.ndarray:
    """What each level becomes. Any column has levels until a cell shows its kind."""
    if field.kind == HASHED:
        return hashing.hashes(field.name, levels)
    return finder_of(field)(levels) if field.kind == LEVELS else np.full(len(levels), np.nan)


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
        words, places = reader.coded(first)
        counts, field = np.bincount(places), Field(reader.name, HASHED)
        hashes = hashing.hashes(reader.name, words) % 2**bits
        for k in np.flatnonzero(counts >= max(_COMMON_ROWS, _COMMON_SHARE * places.size)):
            found.append((int(counts[k]), int(hashes[k]), field.named(words[k][:100])))
    return {bucket: name for _, bucket, name in sorted(found)}
