"""`sagapp convert`, which needs no JAX."""

import argparse
import os

from sagapp_jax._cli import translation
from sagapp_jax._cli.outputs import check_output
from sagapp_jax._files import kinds
from sagapp_jax._files.encoding import Encoding
from sagapp_jax._files.model_file import read_model
from sagapp_jax._files.store import Store, is_store
from sagapp_jax._model.reading import convert_any


def run(options: argparse.Namespace) -> None:
    """Converts the sources, and says what the target holds."""
    target = options.target
    check_output(kinds.CONVERTED, target, **{"the --like file": options.like})
    for source in filter(is_store, options.sources):
        raise ValueError(f"{source} is already converted, and a SOURCE must be text")
    like = None if options.like is None else _encoding_of(options.like)
    convert_any(options.sources, target, like, translation.reading(options), options.features)
    if not options.quiet:
        store = Store(target)
        print(
            f"{store.shape[0]:,} rows, {store.shape[1]:,} columns and {store.entries:,} entries "
            f"in {os.path.getsize(target):,} bytes"
        )


def _encoding_of(path: str) -> Encoding:
    if encoding := (Store(path) if is_store(path) else read_model(path)).encoding:
        return encoding
    raise ValueError(f"--like needs a file that was made from a table, and {path} was not")
