"""The first word of NumPy's default generator for many seeds at once. NumPy promises never to change it."""

from collections.abc import Sequence

import numpy as np

from ldfenv.support.arrays import Stream

_PCG = 0x2360ED051FC65DA44385DF649FCCF645


class _Hash:
    """`SeedSequence`'s hash of 32-bit words, whose constant moves on with each use."""

    def __init__(self, constant: int, multiplier: int) -> None:
        self._constant, self._multiplier = constant, multiplier

    def __call__(self, words: np.ndarray) -> np.ndarray:
        words = words ^ np.uint32(self._constant)
        self._constant = self._constant * self._multiplier % 2**32
        words *= np.uint32(self._constant)
        return words ^ (words >> 16)


def first_words(seeds: Sequence[int]) -> Stream:
    """`default_rng(seed).bit_generator.random_raw()` for seeds below 2^128."""
    entropy = np.frombuffer(b"".join(seed.to_bytes(16, "little") for seed in seeds), "<u4").reshape(-1, 4)
    mixing, drawing = _Hash(0x43B0D7E5, 0x931E8875), _Hash(0x8B51F9DD, 0x58F38DED)
    pool = [mixing(column) for column in entropy.T]
    for source in range(4):
        for target in range(4):
            if source != target:
                mixed = np.uint32(0xCA01F9DD) * pool[target] - np.uint32(0x4973F715) * mixing(pool[source])
                pool[target] = mixed ^ (mixed >> 16)
    words = np.column_stack([drawing(pool[i % 4]) for i in range(8)]).astype("<u4").view("<u8")
    return np.array([_first_word(*row) for row in words.tolist()], np.uint64)


def _first_word(a: int, b: int, c: int, d: int) -> int:
    step = (c << 65) | (d << 1) | 1
    state = (((((a << 64) | b) + step) * _PCG + step) * _PCG + step) % 2**128
    folded, turn = ((state >> 64) ^ state) % 2**64, state >> 122
    return ((folded >> turn) | (folded << (64 - turn))) % 2**64
