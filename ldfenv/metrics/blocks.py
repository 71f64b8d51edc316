"""Consecutive periods of one run, as players hand them to the statistics."""

from typing import NamedTuple

import numpy as np

from ldfenv.metrics.failures import Turns
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems.jobs.endings import NO_JOBS, EndingList, is_booked, is_failure, listed_at


class Block(NamedTuple):
    """A row for each period. Deficits and payoffs are in ticks."""

    deficits: FloatArray
    payoffs: FloatArray
    failures: BoolArray
    endings: EndingList = NO_JOBS

    @classmethod
    def empty(cls, periods: int, n_users: int) -> "Block":
        shape = periods, n_users
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape, np.bool_))

    @classmethod
    def of(cls, payoffs: FloatArray, failures: BoolArray, endings: EndingList) -> "Block":
        """Its deficits are still to be booked."""
        return cls(np.empty(payoffs.shape), payoffs, failures, endings)

    @property
    def has_jobs(self) -> bool:
        return len(self.endings.starts) > 0

    def head(self, periods: int) -> "Block":
        """Of one that is empty."""
        return Block(self.deficits[:periods], self.payoffs[:periods], self.failures[:periods])

    def endings_between(self, first: int, stop: int) -> FloatArray:
        """Of these periods, on a system with jobs."""
        return self.endings.rows[self.endings.starts[first] : self.endings.starts[stop]]

    def jobs(self) -> IntArray:
        """How many of each user's jobs were booked in each period."""
        if not self.has_jobs:
            return np.ones(self.failures.shape, np.int64)
        counts = np.zeros(self.failures.shape, np.int64)
        for row in np.flatnonzero(np.diff(self.endings.starts)).tolist():
            _count_jobs(self.endings_between(row, row + 1), counts[row])
        return counts

    def jobs_between(self, first: int, stop: int) -> IntArray:
        """How many of each user's jobs were booked in these periods, on a system with jobs."""
        counts = np.zeros(self.failures.shape[1], np.int64)
        _count_jobs(self.endings_between(first, stop), counts)
        return counts

    def turns(self) -> Turns:
        periods, n = self.failures.shape
        if not self.has_jobs:
            return Turns(self.failures, np.full(n, periods))
        counts = self.jobs_between(0, periods)
        turns = Turns(np.zeros((counts.max(), n), np.bool_), np.zeros(n, np.int64))
        _sort_jobs(self.endings_between(0, periods), turns)
        return turns


@kernel
def _count_jobs(endings: FloatArray, counts: IntArray) -> None:
    for number in range(len(endings)):
        ending = listed_at(endings, number)
        counts[np.uint64(ending.user)] += is_booked(ending)


@kernel
def _sort_jobs(endings: FloatArray, turns: Turns) -> None:
    for number in range(len(endings)):
        ending = listed_at(endings, number)
        if is_booked(ending):
            user = np.uint64(ending.user)
            turns.failures[np.uint64(turns.counts[user]), user] = is_failure(ending)
            turns.counts[user] += 1
