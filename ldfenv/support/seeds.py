"""From seeds to generators, and from one seed to many. All of ldfenv's randomness starts here."""

import random
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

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
BLIND_ENVS = 14


def generator(seed: Seed, *purpose: int) -> Generator:
    """With no purpose, what Gymnasium makes of a seed. It names the algorithm, which `default_rng` may change."""
    return Generator(PCG64(SeedSequence(seed, spawn_key=purpose)))


def spawn_words(seed: Seed, count: int, *purpose: int) -> Stream:
    return np.asarray(SeedSequence(seed, spawn_key=purpose).generate_state(count, np.uint64), np.uint64)


def spawn_seeds(seed: Seed, count: int, *purpose: int) -> list[int]:
    """Seeds apart from those of other run seeds and other purposes, and from small ones such as the suite's."""
    return [word + (1 << 64) for word in spawn_words(seed, count, *purpose).tolist()]


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed Python's, NumPy's and torch's global generators, and put them back afterwards."""
    seed %= 2**32
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):  # only where the program has imported it
            gpus = list(range(torch.cuda.device_count())) if torch.cuda.is_initialized() else []
            undo.enter_context(torch.random.fork_rng(gpus))
            torch.default_generator.manual_seed(seed)
            if gpus:
                torch.cuda.manual_seed_all(seed)
        yield
