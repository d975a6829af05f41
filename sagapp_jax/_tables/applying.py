"""Encodes new rows as an earlier table was encoded, a batch at a time."""

import collections
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from sagapp_jax._files.ahead import map_ahead
from sagapp_jax._files.encoding import LEVELS, Encoding
from sagapp_jax._tables import cells as roles
from sagapp_jax._tables import names
from sagapp_jax._tables.assembly import Piece, assemble, finder_of
from sagapp_jax._tables.cells import Coded, FieldReader, Hints
from sagapp_jax._tables.opening import opened
from sagapp_jax._tables.scan import Pace, attach, scan
from sagapp_jax._tables.source import Batch, quoted

_NEAR_LEVELS = 1000


def apply(
    table: Any, encoding: Encoding, hints: Hints, pace: Pace, classes: dict[str, int] | None = None
) -> Iterator[Piece]:
    """The label and the weight may be absent. `classes` gains any label that is new text."""
    fields = [(field, roles.FEATURE) for field in encoding.fields]
    fields += [(field, roles.LABEL) for field in encoding.labels]
    extras = [(getattr(encoding, r), r) for r in (roles.WEIGHT, roles.OFFSET, roles.EXPOSURE)]
    wanted: list[Any] = [
        (field and FieldReader.like(field, role), field) for field, role in fields + extras
    ]
    places = {
        reader: finder_of(field) for reader, field in wanted if field and field.kind == LEVELS
    }
    classes = {} if classes is None else classes
    classes.update((name, place) for place, name in enumerate(encoding.class_names))
    unseen, rows = collections.Counter[str](), 0
    near: dict[str, set[str]] = collections.defaultdict(set)  # The first levels that are unseen.

    def final(reader: FieldReader, own: Any) -> Any:
        if not isinstance(own, Coded):
            return own
        if reader.role == roles.LABEL:
            known = [classes.setdefault(x, len(classes)) if x else np.nan for x in own.levels]
            return np.array(known, np.float64)[own.places]
        own_places = places[reader](own.levels)
        if len(new := near[reader.name]) < _NEAR_LEVELS:
            new.update(own.levels[k] for k in np.flatnonzero(own_places < 0)[:_NEAR_LEVELS])
        found = own_places[own.places]
        unseen[reader.name] += int(np.count_nonzero(found < 0))
        return found

    def in_order(batch: Batch, cells: list[Any]) -> tuple[int, list[Any], list[Any]]:
        read = {reader: final(reader, own) for reader, own in zip(readers, cells, strict=True)}
        every = [read.get(reader) for reader, _ in wanted]
        return batch.rows, every[: len(encoding.fields)], every[len(encoding.fields) :]

    with opened(table, encoding.header, hints.has_header) as source:
        if not source.names:
            return
        readers = attach([reader for reader, _ in wanted if reader], source, encoding.header, hints)
        source.keeps_blank_rows = all(reader.role != roles.LABEL for reader in readers)
        batches = (in_order(*each) for each in scan(source, readers, pace))
        for piece in map_ahead(lambda each: assemble(encoding, *each), batches, pace.threads):
            rows += piece.X.shape[0]
            yield piece
    _warn_of_near_levels(encoding, near, source.name)
    for name, count in unseen.most_common(1):
        if rows >= 10 and 2 * count > rows:
            warnings.warn(
                f"{source.name}: in {count:,} of {rows:,} rows the column {quoted(name)} has a "
                "level that training did not see, which counts as zero",
                stacklevel=2,
            )


def _warn_of_near_levels(encoding: Encoding, unseen: dict[str, set[str]], table: str) -> None:
    for field in encoding.fields:
        if unseen.get(field.name) and len(field.levels) <= _NEAR_LEVELS:
            known = {names.likeness(level): level for level in field.levels}
            for level in sorted(unseen[field.name]):
                if twin := known.get(names.likeness(level)):
                    warnings.warn(
                        f"{table}: the column {quoted(field.name)} has {quoted(level)}, which "
                        f"counts as zero, since training saw only {quoted(twin)}",
                        stacklevel=2,
                    )
                    break
