"""Tables in the place of a matrix, for `make_problem` and the estimators."""

from typing import Any

from sagapp_jax._files.encoding import Encoding
from sagapp_jax._tables.frames import as_array, library_of, needs_encoding
from sagapp_jax._tables.table import Table, load_table


def as_matrix(X: Any, y: Any) -> tuple[Any, Any]:
    """Encodes a frame, of which y may name a column. Anything that is no table stays as it is."""
    if library_of(X):
        if isinstance(y, str):
            X, y = load_table(X, y), None
        else:
            X = load_table(X) if needs_encoding(X) else as_array(X)
    if isinstance(X, Table):
        return X.X, X.y if y is None else y
    return X, y


def encoded(X: Any) -> tuple[Any, Encoding | None]:
    """Leaves alone whatever needs no encoding, such as a frame of numbers with no blanks."""
    if not needs_encoding(X):
        return X, None
    table = load_table(X)
    return table.X, table._encoding
