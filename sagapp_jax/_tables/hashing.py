"""MurmurHash3 (x86, 32 bits) of all the strings of an array at once. It must never change."""

from typing import Any

import numpy as np

from sagapp_jax._tables import arrow

_U = np.uint32
_LOW_BYTES = np.array([0, 0xFF, 0xFFFF, 0xFFFFFF], _U)


def seed_of(field: str) -> int:
    return int(murmur3(arrow.texts([field.casefold()]), 0)[0])


def murmur3(strings: Any, seed: int) -> np.ndarray:
    """A null is the empty string."""
    content, cuts = arrow.spans(strings)
    lengths = np.diff(cuts)
    if strings.null_count:
        lengths *= ~arrow.nulls(strings)
    longest = int(lengths.max(initial=0))
    filled = lengths > 0
    count = np.count_nonzero(filled)
    if longest % 4 or not 0 < count * longest == content.size or longest > 64:
        return _finished(_of_any_lengths(content, cuts[:-1], lengths, seed), lengths.view(_U))
    # Keys of one length, as logs have, lie side by side as whole words.
    state = np.full(count, seed, _U)
    for words in content.view("<u4").reshape(count, -1).T:
        _absorb(state, words)
    if count < lengths.size:
        state, own = np.full(lengths.size, seed, _U), state
        state[filled] = own
    return _finished(state, lengths.view(_U))


def _of_any_lengths(
    content: np.ndarray, starts: np.ndarray, lengths: np.ndarray, seed: int
) -> np.ndarray:
    padded = np.concatenate([content, np.zeros(4, np.uint8)])
    word_at = np.ndarray((content.size + 1,), "<u4", padded, strides=(1,))
    state, words = np.full(lengths.size, seed, _U), lengths >> 2
    rows = np.flatnonzero(words)
    own, at, left = state[rows], starts[rows].astype(np.intp), words[rows]
    while rows.size:
        for _ in range(shared := int(left.min())):
            _absorb(own, word_at[at])
            at += 4
        state[rows] = own
        longer = np.flatnonzero(left > shared)
        rows, own, at, left = rows[longer], own[longer], at[longer], left[longer] - shared
    state ^= _scrambled(word_at[starts + 4 * words] & _LOW_BYTES[lengths & 3])
    return state


def _rotate(words: np.ndarray, bits: int) -> None:
    high = words >> _U(32 - bits)
    words <<= _U(bits)
    words |= high


def _scrambled(words: np.ndarray) -> np.ndarray:
    words = words * _U(0xCC9E2D51)
    _rotate(words, 15)
    words *= _U(0x1B873593)
    return words


def _absorb(state: np.ndarray, words: np.ndarray) -> None:
    state ^= _scrambled(words)
    _rotate(state, 13)
    state *= _U(5)
    state += _U(0xE6546B64)


def _finished(state: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    state ^= lengths
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        state ^= state >> _U(shift)
        state *= _U(factor)
    state ^= state >> _U(16)
    return state
