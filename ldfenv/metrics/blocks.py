"""Consecutive periods of one run, as players hand them to the statistics."""

from typing import NamedTuple

import numpy as np

from ldfenv.metrics.failures import Turns
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems import System
from ldfenv.systems.jobs.queues import count_of, ending_at


class Block(NamedTuple):
    """A row for each period. Deficits and payoffs are in ticks.

    `endings` lists each period's jobs as `systems/jobs/queues.py` does. Without jobs it has no columns.
    """

    deficits: FloatArray
    payoffs: FloatArray
    failures: BoolArray
    endings: FloatArray

    @classmethod
    def empty(cls, periods: int, system: System) -> "Block":
        shape, width = (periods, system.n_users), system.jobs.layout.endings_size if system.jobs else 0
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape, np.bool_), np.zeros((periods, width)))

    def head(self, periods: int) -> "Block":
        return Block(*(rows[:periods] for rows in self))  # type: ignore[arg-type]

    def jobs(self) -> IntArray:
        """How many of each user's jobs ended in each period."""
        if not self.endings.size:
            return np.ones(self.failures.shape, np.int64)
        counts = np.zeros(self.failures.shape, np.int64)
        for row in np.flatnonzero(self.endings[:, 0]):
            _count_jobs(self.endings[row : row + 1], counts[row])
        return counts

    def jobs_between(self, first: int, stop: int) -> IntArray:
        """How many of each user's jobs ended in these rows, on a system with jobs."""
        counts = np.zeros(self.failures.shape[1], np.int64)
        _count_jobs(self.endings[first:stop], counts)
        return counts

    def turns(self) -> Turns:
        periods, n = self.failures.shape
        if not self.endings.size:
            return Turns(self.failures, np.full(n, periods))
        counts = self.jobs_between(0, periods)
        turns = Turns(np.zeros((counts.max(), n), np.bool_), np.zeros(n, np.int64))
        _sort_jobs(self.endings, turns)
        return turns


@kernel
def _count_jobs(endings: FloatArray, counts: IntArray) -> None:
    for row in range(len(endings)):
        for number in range(count_of(endings[row])):
            counts[np.uint64(ending_at(endings[row], number).user)] += 1


@kernel
def _sort_jobs(endings: FloatArray, turns: Turns) -> None:
    for row in range(len(endings)):
        for number in range(count_of(endings[row])):
            ending = ending_at(endings[row], number)
            user = np.uint64(ending.user)
            turns.failures[np.uint64(turns.counts[user]), user] = ending.failed
            turns.counts[user] += 1
