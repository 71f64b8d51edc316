"""Running sums over one run, in memory that does not grow with its length."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.jit import kernel

WINDOWS = 128  # a run's mean deficits are kept for this many equal stretches of it
LONGEST_COUNTED = 256  # in histograms of gaps and runs, the last bin holds this length and all above
RASTER = 200  # the last periods, whose failures are kept for drawing

# Total deficits are binned by the top bits of their float64 form, which makes bins 0.1% wide.
_SHIFT = 42
_FIRST_BIN = int(np.float64(2.0**20).view(np.int64)) >> _SHIFT
_BINS = 44 << (52 - _SHIFT)

COUNTS = np.dtype(
    [(name, "i8") for name in ("failures", "first", "last", "run", "longest_run")]
    + [("gap_squares", "f8"), ("payoff", "f8")]
)


class Block(NamedTuple):
    """Consecutive periods of one run, a row each. Deficits and payoffs are in ticks."""

    deficits: FloatArray
    payoffs: FloatArray
    failures: BoolArray

    @classmethod
    def empty(cls, periods: int, n_users: int) -> "Block":
        return cls(np.zeros((periods, n_users)), np.zeros((periods, n_users)), np.zeros((periods, n_users), np.bool_))

    def head(self, periods: int) -> "Block":
        return Block(self.deficits[:periods], self.payoffs[:periods], self.failures[:periods])


@dataclass(frozen=True)
class Run:
    """What one seed showed. Per-user figures are NaN where they are undefined."""

    deficits: FloatArray  # (windows, users): mean deficits, signed if they were kept so
    positive_deficits: FloatArray  # the same, of their positive parts
    mean_total_deficit: float
    p99_total_deficit: float
    max_total_deficit: float
    achieved: FloatArray
    failure_rate: FloatArray
    repeat_rate: FloatArray
    gap_mean: FloatArray
    gap_sd: FloatArray
    longest_run: IntArray
    gap_counts: IntArray  # (users, lengths): entry k counts gaps of k periods
    run_counts: IntArray
    recent_failures: BoolArray
    broken_rate: FloatArray  # of the windows of k periods, the share with fewer than m successes


def window_edges(periods: int) -> IntArray:
    windows = min(WINDOWS, periods)
    return np.arange(windows + 1) * periods // windows


class Tally:
    def __init__(self, n_users: int, periods: int, mk: tuple[int, int] | None = None) -> None:
        self._m, self._k = mk or (0, 0)
        self._window, self._firm = np.zeros((n_users, self._k), np.bool_), np.zeros((n_users, 2), np.int64)
        self._edges, self._seen = window_edges(periods), 0
        self._sums = np.zeros((2, len(self._edges) - 1, n_users))
        self._levels = np.zeros((_BINS, 2))  # each bin's count, and the greatest total that fell in it
        self._counts = np.zeros(n_users, COUNTS)
        self._lengths = np.zeros((2, n_users, LONGEST_COUNTED + 1), np.int64)
        self._recent = np.zeros((0, n_users), np.bool_)

    def add(self, block: Block) -> None:
        totals = np.zeros(len(block.deficits))
        _add_deficits(block.deficits, self._seen, self._edges, self._sums, totals)
        _add_totals(totals, totals.view(np.int64), self._levels)
        _add_failures(block, self._seen, self._counts, self._lengths, totals.view(np.int64))
        if self._k:
            _add_windows(block.failures, self._seen, self._m, self._window, self._firm)
        self._seen += len(totals)
        if self._seen > self._edges[-1] - RASTER:
            self._recent = np.concatenate([self._recent, block.failures[-RASTER:]])[-RASTER:]

    def finish(self) -> Run:
        counts, periods = self._counts, self._seen
        gaps, runs = self._lengths.copy()
        runs[np.arange(len(runs)), np.minimum(counts["run"], LONGEST_COUNTED)] += 1  # the last run
        runs[:, 0] = 0
        n_gaps = (counts["failures"] - 1).astype(float)
        gap_sum = counts["last"] - counts["first"]
        mean = gap_sum / np.where(n_gaps >= 1, n_gaps, np.nan)
        variance = (counts["gap_squares"] - gap_sum * mean) / np.where(n_gaps >= 2, n_gaps - 1, np.nan)
        signed, positive = self._sums / np.diff(self._edges)[:, None] / TICKS
        return Run(
            deficits=signed,
            positive_deficits=positive,
            mean_total_deficit=float(self._sums[1].sum() / periods / TICKS),
            p99_total_deficit=float(
                self._levels[np.searchsorted(self._levels[:, 0].cumsum(), 0.99 * periods), 1] / TICKS
            ),
            max_total_deficit=float(self._levels[:, 1].max() / TICKS),
            achieved=counts["payoff"] / periods / TICKS,
            failure_rate=counts["failures"] / periods,
            repeat_rate=gaps[:, 1] / periods,
            gap_mean=mean,
            gap_sd=np.sqrt(np.maximum(variance, 0)),
            longest_run=counts["longest_run"].copy(),
            gap_counts=gaps,
            run_counts=runs,
            recent_failures=self._recent,
            broken_rate=self._firm[:, 1] / (periods - self._k + 1 if 0 < self._k <= periods else np.nan),
        )


@kernel
def _add_deficits(deficits: FloatArray, seen: int, edges: IntArray, sums: FloatArray, totals: FloatArray) -> None:
    for window in range(len(edges) - 1):
        first, stop = max(edges[window] - seen, 0), min(edges[window + 1] - seen, len(deficits))
        if first >= stop:
            continue
        rows, row_totals = deficits[first:stop], totals[first:stop]
        for user in range(deficits.shape[1]):
            signed = positive = 0.0
            for row in range(len(rows)):
                signed += rows[row, user]
                positive += max(rows[row, user], 0.0)
                row_totals[row] += max(rows[row, user], 0.0)
            sums[0, window, user] += signed
            sums[1, window, user] += positive


@kernel
def _add_totals(totals: FloatArray, bits: IntArray, levels: FloatArray) -> None:
    for row in range(len(totals)):
        level = np.uint64(min(max((bits[row] >> _SHIFT) - _FIRST_BIN, 0), _BINS - 1))
        levels[level, 0] += 1
        levels[level, 1] = max(levels[level, 1], totals[row])


@kernel
def _add_failures(block: Block, seen: int, counts: np.ndarray, lengths: IntArray, times: IntArray) -> None:
    """Failures are close to coin flips, so this multiplies by them rather than branching on them."""
    for user in range(len(counts)):
        c, gaps, runs = counts[user], lengths[0, user], lengths[1, user]
        found, payoff = np.uint64(0), c["payoff"]
        for row in range(len(block.failures)):
            times[found] = seen + row
            found += np.uint64(block.failures[row, user])
            payoff += block.payoffs[row, user]
        first = int(found > 0 and c["failures"] == 0)  # a run's first failure ends no gap
        if first:
            c["first"] = c["last"] = times[0]
            c["run"] = c["longest_run"] = 1
        last, run, longest, squares = c["last"], c["run"], c["longest_run"], c["gap_squares"]
        for time in times[first : np.int64(found)]:
            gap, last = time - last, time
            gaps[np.uint64(min(gap, LONGEST_COUNTED))] += 1
            runs[np.uint64(min(run, LONGEST_COUNTED))] += gap > 1
            run = run * (gap == 1) + 1
            longest, squares = max(longest, run), squares + float(gap) ** 2
        c["last"], c["run"], c["longest_run"], c["gap_squares"] = last, run, longest, squares
        c["failures"], c["payoff"] = c["failures"] + np.int64(found), payoff


@kernel
def _add_windows(failures: BoolArray, seen: int, m: int, windows: BoolArray, counts: IntArray) -> None:
    """`windows` is a ring of each user's last failures, and `counts` their sum and the broken windows so far."""
    k = windows.shape[1]
    for user in range(len(windows)):
        place, inside, broken = seen % k, counts[user, 0], counts[user, 1]
        for row in range(len(failures)):
            inside += np.int64(failures[row, user]) - np.int64(windows[user, place])
            windows[user, place] = failures[row, user]
            broken += (inside > k - m) & (seen + row + 1 >= k)
            place = place + 1 if place + 1 < k else 0
        counts[user, 0], counts[user, 1] = inside, broken
