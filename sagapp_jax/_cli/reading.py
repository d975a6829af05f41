"""Opens data files of any form: LIBSVM text, tables, and converted files."""

import argparse
import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from sagapp_jax._cli import progress
from sagapp_jax._cli.columns import drop_unused_columns
from sagapp_jax._cli.data import Converted, Data, Streamed
from sagapp_jax._cli.outputs import note
from sagapp_jax._cli.row_files import with_row_files
from sagapp_jax._cli.table_flags import check_against, given
from sagapp_jax._files.convert import convert
from sagapp_jax._files.drafts import draft_of
from sagapp_jax._files.encoding import Encoding
from sagapp_jax._files.libsvm import read_dataset
from sagapp_jax._files.model import Model
from sagapp_jax._files.store import Store, is_store
from sagapp_jax._tables.assembly import Piece
from sagapp_jax._tables.joining import join

_ZERO_BASED: dict[str, bool | Literal["auto"]] = {"auto": "auto", "yes": True, "no": False}


class Reader(NamedTuple):
    """Any temporary files last until `cleanup` closes."""

    options: argparse.Namespace
    cleanup: contextlib.ExitStack

    def read_training(self) -> Data | Converted:
        """Reads DATA, and refuses the flags that its form rules out."""
        options, converted = self.options, is_store(self.options.data)
        if options.bias > 0 and not options.free_bias and (converted or options.memory):
            raise ValueError(
                f"-B cannot add a column {'to a converted file' if converted else 'with --memory'}"
                ": use -B 1 -R or --intercept, whose constant is not penalised"
            )
        if not (converted or options.label is not None) and (flags := given(options)):
            raise ValueError(f"{flags[0]} is for a table, so it needs --label")
        # An empty column still counts towards the size of its group, and a bound may move it.
        every_column = bool(options.grouped or options.bounds)
        data = self._read(options.data, options.zero_based, None, every_column)
        if converted:
            check_against(options, data.name, data.encoding)
        if data.encoding is not None:
            return data
        if options.zero_based == ("no", "yes")[data.index_base]:
            raise ValueError(
                f"--zero-based {options.zero_based} cannot apply to {data.name}, which was "
                f"converted with indices from {data.index_base}"
            )
        return with_row_files(data, options.weight, options.offset, options.exposure)

    def read_held_out(self, path: str, trained: Model | Data | Converted) -> Data | Converted:
        """The base is never guessed here: an index means what it meant in the training file."""
        data = self._read(path, "auto", trained.encoding)
        if data.encoding != trained.encoding:
            raise ValueError(
                f"{path} was not encoded as the training data was: give the table itself, or "
                "convert it with --like MODEL"
            )
        if trained.index_base > data.index_base:
            warnings.warn(
                f"{path} uses the index 0, which the training file did not, so it is ignored; "
                "if the two files count from different bases, renumber one of them",
                stacklevel=1,
            )
        return data

    def stream_table(self, path: str, encoding: Encoding) -> Streamed:
        from sagapp_jax._cli import tables
        from sagapp_jax._tables.applying import apply

        def pieces() -> Iterator[Piece]:
            with _counting(self.options) as count:
                yield from apply(path, encoding, *tables.settings(self.options, count))

        return Streamed(path, pieces(), encoding.width)

    def _read(
        self, path: str, zero_based: str, like: Encoding | None, every_column: bool = False
    ) -> Data | Converted:
        """Leaves out the unused columns of text, if they are many."""
        options = self.options
        if is_store(path):
            return Converted.of(path, Store(path))
        if getattr(options, "memory", None) is not None:
            target = self._temporary_folder() / "converted"
            convert_any([path], target, zero_based, like, options)
            return Converted.of(path, Store(target))
        encoding = weights = offsets = None
        if like is not None or getattr(options, "label", None) is not None:
            encoding, (X, y, weights, offsets) = self._read_table(path, like)
            base = 0
        else:
            with _counting(options) as count:
                to_predict = options.command == "predict"
                settings = _text_settings(zero_based, options, count)
                X, y, base = read_dataset(path, to_predict=to_predict, **settings)
        width = X.shape[1]
        # In a large table, empty hashed columns cost less than finding them would.
        every_column |= encoding is not None and 32 * width < X.nnz
        X, columns = (X, np.arange(width)) if every_column and width else drop_unused_columns(X)
        y = np.full(X.shape[0], np.nan) if y is None else y
        return Data(path, X, y, columns + base, base, width, weights, offsets, encoding)

    def _read_table(self, path: str, like: Encoding | None) -> tuple[Encoding, Piece]:
        from sagapp_jax._cli import tables
        from sagapp_jax._tables.learning import learn

        if like is not None:
            return like, join(self.stream_table(path, like).pieces, like.width)
        with _counting(self.options) as count:
            settings = tables.settings(self.options, count)
            encoding, pieces = learn([path], tables.plan(self.options), *settings)
        note(tables.describe(encoding), self.options.quiet)
        return encoding, join(pieces, encoding.width)

    def _temporary_folder(self) -> Path:
        """It is beside MODEL, since the system's folder for such files is often held in memory."""
        model = self.options.model
        plain = model and not model.startswith("/dev/") and not Path(model).is_fifo()
        beside = Path(os.path.abspath(model if plain else os.path.basename(self.options.data)))
        return self.cleanup.enter_context(draft_of(beside, folder=True))


def convert_any(
    sources: Sequence[str],
    target: str | Path,
    zero_based: str,
    like: Encoding | None,
    options: argparse.Namespace,
) -> None:
    """The sources are tables if a label is named, or if they are to be `like` an earlier one."""
    if like is None and options.label is None:
        with _counting(options) as count:
            settings = _text_settings(zero_based, options, count)
            convert(sources, target, n_features=getattr(options, "features", None), **settings)
        return
    from sagapp_jax._cli import tables
    from sagapp_jax._tables.convert import convert_tables

    with _counting(options) as count:
        how = like or tables.plan(options)
        convert_tables(sources, target, how, *tables.settings(options, count))
    if like is None and (encoding := Store(target).encoding):
        note(tables.describe(encoding), options.quiet)


def _counting(options: argparse.Namespace) -> Any:
    shown = progress.is_shown(options.quiet)
    return progress.counter(shown, desc="reading", unit=" rows", unit_scale=True, delay=0.5)


def _text_settings(
    zero_based: str, options: argparse.Namespace, count: Callable[[int], object]
) -> dict[str, Any]:
    threads = getattr(options, "threads", None)
    return {"zero_based": _ZERO_BASED[zero_based], "threads": threads, "count_rows": count}
