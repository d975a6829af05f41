"""Joins the pieces of a table into one matrix, without a second copy."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sagapp_jax._files.growing import GrowingMatrix
from sagapp_jax._tables.assembly import Piece


def join(pieces: Iterable[Piece], width: int) -> Piece:
    matrix, others = GrowingMatrix("the table"), []
    for X, *rest in pieces:
        matrix.extend(X.data, X.indices, X.indptr[1:])
        others.append(rest)
    joined: list[Any] = [
        None if own[0] is None else np.concatenate(own) for own in zip(*others, strict=True)
    ]
    return Piece(matrix.finish(width), *joined)
