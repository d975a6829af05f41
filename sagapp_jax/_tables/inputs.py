"""Tables in the place of a matrix, for `make_problem` and the estimators."""

from collections.abc import Callable
from typing import Any

from sagapp_jax._files.encoding import Encoding
from sagapp_jax._tables.frames import as_array, library_of, needs_encoding
from sagapp_jax._tables.table import Table, load_table


def as_matrix(X: Any, y: Any) -> tuple[Any, Any, Callable[[int], str] | None]:
    """Encodes a frame, of which y may name a column. Anything that is no table stays as it is.

    For a table, it also returns what names a column.
    """
    if library_of(X):
        if not (isinstance(y, str) or needs_encoding(X)):
            return as_array(X), y, lambda j: str(getattr(X, "column_names", X.columns)[j])
        X, y = (load_table(X, y), None) if isinstance(y, str) else (load_table(X), y)
    if isinstance(X, Table):
        return X.X, X.y if y is None else y, lambda j: X._encoding.names([j])[0]
    return X, y, None


def encoded(X: Any) -> tuple[Any, Encoding | None]:
    """Leaves alone whatever needs no encoding, such as a frame of numbers with no blanks."""
    if not needs_encoding(X):
        return X, None
    table = load_table(X)
    return table.X, table._encoding
