"""Reads tables whose columns have types: Parquet, and those of pandas, Polars and Arrow."""

import base64
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO

from sagapp_jax._tables import names
from sagapp_jax._tables.arrow import pa
from sagapp_jax._tables.frames import library_of
from sagapp_jax._tables.source import MAX_COLUMNS, Batch, Source

BATCH_CELLS = 2**21
FRAME = "the table"  # Its name in messages.


def open_frame(frame: Any) -> Source:
    """Rows count from 0 here, as they do in Python."""
    library, name = library_of(frame), FRAME
    if library == "pandas":
        header = _header(name, frame.columns)
        columns = [_from_pandas(column) for _, column in frame.items()]
    else:
        if library == "polars":
            frame = (frame.collect() if hasattr(frame, "collect") else frame).to_arrow()
        header, columns = _header(name, frame.schema.names), frame.columns
    table = pa.table(columns, names=header)
    step = _rows_at_once(len(header))
    parts = (table.slice(first, step) for first in range(0, table.num_rows, step))
    return Source(name, header, _batches(parts, 0), texts=range(len(header)))


def open_parquet(name: str, file: BinaryIO) -> Source:
    import pyarrow.parquet as pq

    def damaged(error: Exception) -> ValueError:
        return ValueError(f"{name}: the Parquet file is truncated or corrupt ({error})")

    def parts() -> Iterator[Any]:
        try:
            for part in reader.iter_batches(_rows_at_once(len(header)), use_threads=False):
                pairs = zip(part.columns, categorical, strict=True)
                columns = [each.dictionary_encode() if coded else each for each, coded in pairs]
                yield pa.record_batch(columns, names=header)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from None

    try:
        reader = pq.ParquetFile(
            file, buffer_size=2**16, pre_buffer=False, page_checksum_verification=True
        )
        given = reader.schema_arrow
        # Arrow restores a categorical type only for text, though the writer's schema has them all.
        stored = (reader.metadata.metadata or {}).get(b"ARROW:schema")
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored))) if stored else given
        coded = {field.name for field in schema if pa.types.is_dictionary(field.type)}
        index = (given.pandas_metadata or {}).get("index_columns", ())
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from None
    header, categorical = _header(name, given.names), [each in coded for each in given.names]
    unused = {place for place, each in enumerate(given.names) if each in index}
    return Source(name, header, _batches(parts(), 1), texts=range(len(header)), unused=unused)


def _header(name: str, given: Any) -> list[str]:
    if len(given) > MAX_COLUMNS:
        raise ValueError(f"{name} has {len(given):,} columns, but the limit is {MAX_COLUMNS:,}")
    return names.from_header(given)


def _rows_at_once(width: int) -> int:
    return max(BATCH_CELLS // max(width, 16), 256)


def _from_pandas(column: Any) -> Any:
    kind = str(column.dtype)
    if kind.startswith("Sparse"):
        column = column.sparse.to_dense()
    elif kind.startswith("period"):
        column = column.dt.to_timestamp()
    elif kind == "category":
        column = column.cat.rename_categories(_spelled(column.cat.categories))
    if not kind.startswith(("interval", "complex")):
        try:
            return pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # Objects of several types.
            pass
    return pa.array(list(map(str, column)), pa.string(), mask=column.isna().to_numpy())


def _spelled(categories: Any) -> Any:
    """Arrow has no text for intervals, such as `pandas.cut` makes, nor for mixed objects."""
    plain = categories.dtype.kind in "biufM" or len(set(map(str, categories))) < len(categories)
    return categories if plain else list(map(str, categories))


def _batches(parts: Iterable[Any], first: int) -> Iterator[Callable[[], Batch]]:
    for part in parts:
        yield functools.partial(_batch, part, first)
        first += part.num_rows


def _batch(part: Any, first: int) -> Batch:
    return Batch(list(map(_plain, part.columns)), part.num_rows, lambda row: f"row {first + row}")


def _plain(column: Any) -> Any:
    """One array, with one type for all kinds of text."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        values = _plain(column.dictionary)
        return pa.DictionaryArray.from_arrays(column.indices, values, safe=False)
    if str(column.type) in ("large_string", "string_view", "null"):
        return column.cast(pa.string())
    if str(column.type) in ("binary", "large_binary", "binary_view"):
        try:
            return column.cast(pa.string())
        except pa.ArrowInvalid:
            pass
    return column
