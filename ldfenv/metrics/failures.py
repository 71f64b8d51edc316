"""The statistics of failures: how often they come, how far apart, and how many in a row.

All are counted in a user's own turns: its jobs, or on a system without jobs, the periods.
"""

from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray, Records
from ldfenv.support.compiling.jit import kernel

LONGEST_COUNTED = 256  # in histograms of gaps and runs, the last bin holds this length and all above

# `first` and `last` are the turns at which a user's first gap began and its latest one ended, if it has `begun`.
_COUNTS = np.dtype(
    [(name, "i8") for name in ("failures", "begun", "first", "last", "run", "longest_run")] + [("gap_squares", "f8")]
)


class Turns(NamedTuple):
    """Whether each user failed in its next `counts` turns, which head its column of `failures`."""

    failures: BoolArray
    counts: IntArray


class Failures(NamedTuple):
    """Each has an entry for each user, which is NaN where it is undefined."""

    turns: IntArray
    total: IntArray
    rate: FloatArray
    repeats: IntArray
    gap_mean: FloatArray
    gap_sd: FloatArray
    longest_run: IntArray
    gap_counts: IntArray  # (users, lengths): entry k counts gaps of k turns
    run_counts: IntArray


def mean_over(totals: FloatArray | IntArray, counts: IntArray) -> FloatArray:
    """NaN where there is nothing to count."""
    return totals / np.where(counts > 0, counts, np.nan)


def sd_ratio(gap_sd: FloatArray, failure_rate: FloatArray) -> FloatArray:
    """Spread of the gaps between failures, relative to independent failures at the same rate.

    Below 1, failures are spaced more evenly than chance. NaN for a user who never or always fails.
    """
    rate = np.where((failure_rate > 0) & (failure_rate < 1), failure_rate, np.nan)
    return gap_sd * rate / np.sqrt(1 - rate)


class FailureTally:
    """Running sums over one run.

    Arguments:
        since_failure: Each user's turns since a failure, as the count starts. With it the first failure ends a
            gap too, which a short trial cannot spare.
    """

    def __init__(self, n_users: int, since_failure: FloatArray | None = None) -> None:
        self._turns = np.zeros(n_users, np.int64)
        self._counts = np.zeros(n_users, _COUNTS)
        self._gaps, self._runs = np.zeros((2, n_users, LONGEST_COUNTED + 1), np.int64)
        if since_failure is not None:
            self._counts["begun"] = 1
            self._counts["first"] = self._counts["last"] = -1 - since_failure

    def add(self, turns: Turns) -> None:
        times = np.empty(len(turns.failures), np.int64)
        _add_failures(turns, self._turns, self._counts, self._gaps, self._runs, times)
        self._turns += turns.counts

    def finish(self) -> Failures:
        counts = self._counts
        runs = self._runs.copy()
        runs[np.arange(len(runs)), np.minimum(counts["run"], LONGEST_COUNTED)] += 1  # the last run
        runs[:, 0] = 0
        n_gaps = self._gaps.sum(axis=1)
        gap_sum = counts["last"] - counts["first"]
        mean = gap_sum / np.where(n_gaps >= 1, n_gaps, np.nan)
        variance = (counts["gap_squares"] - gap_sum * mean) / np.where(n_gaps >= 2, n_gaps - 1, np.nan)
        return Failures(
            turns=self._turns.copy(),
            total=counts["failures"].copy(),
            rate=mean_over(counts["failures"], self._turns),
            repeats=self._gaps[:, 1].copy(),
            gap_mean=mean,
            gap_sd=np.sqrt(np.maximum(variance, 0)),
            longest_run=counts["longest_run"].copy(),
            gap_counts=self._gaps.copy(),
            run_counts=runs,
        )


@kernel
def _add_failures(
    turns: Turns, seen: IntArray, all_counts: Records, all_gaps: IntArray, all_runs: IntArray, times: IntArray
) -> None:
    """Failures are close to coin flips, so this multiplies by them rather than branching on them."""
    for user in range(len(all_counts)):
        counts, gaps, runs = all_counts[user], all_gaps[user], all_runs[user]
        found = np.uint64(0)
        before = seen[user]
        for row in range(turns.counts[user]):
            times[found] = before + row
            found += np.uint64(turns.failures[row, user])
        begins = int(found > 0 and not counts["begun"])  # the very first failure ends no gap
        if begins:
            counts["first"] = counts["last"] = times[0]
            counts["begun"] = counts["run"] = counts["longest_run"] = 1
        last, run, longest, squares = counts["last"], counts["run"], counts["longest_run"], counts["gap_squares"]
        for time in times[begins : np.int64(found)]:
            gap = time - last
            last = time
            gaps[np.uint64(min(gap, LONGEST_COUNTED))] += 1
            runs[np.uint64(min(run, LONGEST_COUNTED))] += gap > 1
            run = run * (gap == 1) + 1
            longest = max(longest, run)
            squares += float(gap) ** 2
        counts["last"], counts["run"], counts["longest_run"], counts["gap_squares"] = last, run, longest, squares
        counts["failures"] += np.int64(found)
