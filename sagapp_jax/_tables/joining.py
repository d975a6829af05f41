"""Joins the pieces of a table into one matrix, without a second copy."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sagapp_jax._files.growing import GrowingArray
from sagapp_jax._system import ram
from sagapp_jax._tables.assembly import Piece


def join(pieces: Iterable[Piece], width: int) -> Piece:
    values, columns, ends = (GrowingArray(kind) for kind in (np.float64, np.int32, np.int64))
    ends.extend(np.zeros(1, np.int64))
    others: list[Any] = []
    for X, *rest in pieces:
        advice = "Stream them, with `sagapp convert` or `sagapp train --memory`"
        ram.check_room(12 * (values.size + X.nnz), "the table's rows", advice)
        ends.extend(X.indptr[1:].astype(np.int64) + values.size)
        values.extend(X.data)
        columns.extend(X.indices.astype(np.int32, copy=False))
        others.append(rest)
    X = sp.csr_matrix((values.finish(), columns.finish(), ends.finish()), (ends.size - 1, width))
    X.has_canonical_format = True
    joined = [None if own[0] is None else np.concatenate(own) for own in zip(*others, strict=True)]
    return Piece(X, *(joined or [None] * 3))
