"""Consecutive periods of one run, as players hand them to the statistics."""

from typing import NamedTuple

import numpy as np

from ldfenv.metrics.failures import Turns
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems.jobs.endings import count_of, ending_at, is_booked, is_failure


class Block(NamedTuple):
    """A row for each period. Deficits and payoffs are in ticks.

    A period's endings lie in `endings` from its entry in `starts`, laid out as `systems/jobs/endings.py` says. `starts`
    has one more entry than there are periods. Without jobs, `endings` is empty.
    """

    deficits: FloatArray
    payoffs: FloatArray
    failures: BoolArray
    endings: FloatArray
    starts: IntArray

    @classmethod
    def empty(cls, periods: int, n_users: int) -> "Block":
        shape = periods, n_users
        return cls(
            np.zeros(shape), np.zeros(shape), np.zeros(shape, np.bool_), np.zeros(0), np.zeros(periods + 1, "i8")
        )

    @classmethod
    def of(cls, payoffs: FloatArray, failures: BoolArray, endings: FloatArray) -> "Block":
        """From `endings` that have a row for each period. Its deficits are still to be booked."""
        starts = np.arange(len(endings) + 1) * endings.shape[1]
        return cls(np.empty(payoffs.shape), payoffs, failures, endings.ravel(), starts)

    def head(self, periods: int) -> "Block":
        rows = slice(periods)
        return Block(
            self.deficits[rows], self.payoffs[rows], self.failures[rows], self.endings, self.starts[: periods + 1]
        )

    def jobs(self) -> IntArray:
        """How many of each user's jobs were booked in each period."""
        if not self.endings.size:
            return np.ones(self.failures.shape, np.int64)
        counts = np.zeros(self.failures.shape, np.int64)
        for row in np.flatnonzero(self.endings[self.starts[:-1]]):
            _count_jobs(self.endings, self.starts[row : row + 1], counts[row])
        return counts

    def jobs_between(self, first: int, stop: int) -> IntArray:
        """How many of each user's jobs were booked in these rows, on a system with jobs."""
        counts = np.zeros(self.failures.shape[1], np.int64)
        _count_jobs(self.endings, self.starts[first:stop], counts)
        return counts

    def turns(self) -> Turns:
        periods, n = self.failures.shape
        if not self.endings.size:
            return Turns(self.failures, np.full(n, periods))
        counts = self.jobs_between(0, periods)
        turns = Turns(np.zeros((counts.max(), n), np.bool_), np.zeros(n, np.int64))
        _sort_jobs(self.endings, self.starts[:-1], turns)
        return turns


@kernel
def _count_jobs(endings: FloatArray, starts: IntArray, counts: IntArray) -> None:
    for start in starts:
        for number in range(count_of(endings[start:])):
            ending = ending_at(endings[start:], number)
            counts[np.uint64(ending.user)] += is_booked(ending)


@kernel
def _sort_jobs(endings: FloatArray, starts: IntArray, turns: Turns) -> None:
    for start in starts:
        for number in range(count_of(endings[start:])):
            ending = ending_at(endings[start:], number)
            if is_booked(ending):
                user = np.uint64(ending.user)
                turns.failures[np.uint64(turns.counts[user]), user] = is_failure(ending)
                turns.counts[user] += 1
