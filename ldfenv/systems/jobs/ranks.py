"""Sets of small whole numbers, as rows of bits. Many lie in one array, each `words` long from its own `start`."""

import numpy as np

from ldfenv.support.arrays import IntArray
from ldfenv.support.compiling.bits import highest_bit, lowest_bit
from ldfenv.support.compiling.jit import helper

WORD_BITS = 63  # so that a word is never negative
NOBODY = 1 << 40  # in place of the first rank of an empty set


@helper
def mark(sets: IntArray, start: int, rank: int, present: bool) -> None:
    """Put a rank in the set, or take it out."""
    word, place = np.uint64(start + rank // WORD_BITS), rank % WORD_BITS
    sets[word] = sets[word] & ~(1 << place) | int(present) << place


@helper
def first_in(sets: IntArray, start: int, words: int) -> int:
    for word in range(words):
        bits = sets[np.uint64(start + word)]
        if bits:
            return word * WORD_BITS + lowest_bit(bits)
    return NOBODY


@helper
def last_in(sets: IntArray, start: int, words: int) -> int:
    for word in range(words - 1, -1, -1):
        bits = sets[np.uint64(start + word)]
        if bits:
            return word * WORD_BITS + highest_bit(bits)
    return -1
