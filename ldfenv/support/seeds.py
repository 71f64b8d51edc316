"""From seeds to generators, and from one seed to many. All of ldfenv's randomness starts here."""

from collections.abc import Sequence

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from ldfenv.support.arrays import Stream

Seed = int | Sequence[int] | None

# The purposes for which words are spawned from a seed. Each gets words that no other does.
AGENT_COINS = 1
ANALYSIS = 2
TIES = 3
TUNING = 10
EVOLVING = 11
GENERATING = 12
CORRECTING = 13  # the learner of scores uses 0 to 4, on seeds of its own


def generator(seed: Seed, *purpose: int) -> Generator:
    """With no purpose, what Gymnasium makes of a seed. It names the algorithm, which `default_rng` may change."""
    return Generator(PCG64(SeedSequence(seed, spawn_key=purpose)))


def spawn_words(seed: Seed, count: int, *purpose: int) -> Stream:
    return np.asarray(SeedSequence(seed, spawn_key=purpose).generate_state(count, np.uint64), np.uint64)


def spawn_seeds(seed: Seed, count: int, *purpose: int) -> list[int]:
    """Seeds apart from those of other run seeds and other purposes, and from small ones such as the suite's."""
    return [word + (1 << 64) for word in spawn_words(seed, count, *purpose).tolist()]
