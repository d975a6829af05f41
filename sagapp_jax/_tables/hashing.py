"""MurmurHash3 (x86, 32 bits) of a field's levels. It must never change."""

import itertools
from collections.abc import Collection

import mmh3
import numpy as np


def hashes(field: str, levels: Collection[str]) -> np.ndarray:
    seeds = itertools.repeat(mmh3.hash(field.casefold().encode(errors="replace"), signed=False))
    return np.fromiter(map(mmh3.hash, levels, seeds), np.int32, len(levels)).view(np.uint32)
