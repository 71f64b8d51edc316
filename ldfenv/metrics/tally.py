"""Running sums over one run, in memory that does not grow with its length."""

import itertools
from dataclasses import dataclass

import numpy as np

from ldfenv.metrics.blocks import Block
from ldfenv.metrics.failures import FailureTally, Turns, mean_over
from ldfenv.metrics.responses import ResponseCounts, ResponseTally
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel

WINDOWS = 128  # a run's mean deficits are kept for this many equal stretches of it
RASTER = 200  # the last periods, whose failures are kept for drawing

# Total deficits are binned by the top bits of their float64 form, which makes bins 0.1% wide.
_SHIFT = 42
_FIRST_BIN = int(np.float64(2.0**20).view(np.int64)) >> _SHIFT
_BINS = 44 << (52 - _SHIFT)


@dataclass(frozen=True)
class Run:
    """What one seed showed. Per-user figures are counted in turns, and are NaN where they are undefined."""

    deficits: FloatArray  # (windows, users): mean deficits, signed if they were kept so
    positive_deficits: FloatArray  # the same, of their positive parts
    mean_total_deficit: float
    p99_total_deficit: float
    max_total_deficit: float
    turns: IntArray
    turns_by_quarter: IntArray  # (4, users); all 0 on a system without jobs
    best_payoffs: FloatArray  # the most that each user gained in a period
    achieved: FloatArray
    failure_rate: FloatArray
    repeat_rate: FloatArray
    repeats_a_period: FloatArray
    gap_mean: FloatArray
    gap_sd: FloatArray
    longest_run: IntArray
    gap_counts: IntArray  # (users, lengths): entry k counts gaps of k turns
    run_counts: IntArray
    recent_failures: BoolArray
    broken_rate: FloatArray  # of the windows of k turns, the share with fewer than m successes
    responses: ResponseCounts | None = None  # with jobs


def window_edges(periods: int) -> IntArray:
    windows = min(WINDOWS, periods)
    return np.arange(windows + 1) * periods // windows


class Tally:
    def __init__(
        self, n_users: int, periods: int, mk: tuple[int, int] | None = None, responses: ResponseTally | None = None
    ) -> None:
        self._responses = responses
        self._seen = 0
        self._edges = window_edges(periods)
        self._sums = np.zeros((2, len(self._edges) - 1, n_users))  # of signed and of positive deficits, by window
        self._levels = np.zeros((_BINS, 2))  # each bin's count, and the greatest total that fell in it
        self._payoffs = np.zeros((2, n_users))  # their sum, and the greatest
        self._failures = FailureTally(n_users)
        self._quarters = np.arange(5) * periods // 4
        self._turns_by_quarter = np.zeros((4, n_users), np.int64)
        self._recent = np.zeros((0, n_users), np.bool_)
        self._m, self._k = mk or (0, 0)
        self._last_k = np.zeros((n_users, self._k), np.bool_)
        self._window_counts = np.zeros((n_users, 3), np.int64)

    def add(self, block: Block) -> None:
        totals = np.zeros(len(block.deficits))
        _add_amounts(block, self._seen, self._edges, self._sums, self._payoffs, totals)
        _add_totals(totals, totals.view(np.int64), self._levels)
        turns = block.turns()
        self._failures.add(turns)
        if block.has_jobs:
            self._add_quarters(block, turns)
        if self._responses:
            self._responses.add(block)
        if self._k:
            _add_windows(turns, self._m, self._last_k, self._window_counts)
        self._seen += len(totals)
        if self._seen > self._edges[-1] - RASTER:
            self._recent = np.concatenate([self._recent, block.failures[-RASTER:]])[-RASTER:]

    def _add_quarters(self, block: Block, turns: Turns) -> None:
        rows = np.clip(self._quarters - self._seen, 0, len(block.deficits))
        for quarter, (first, stop) in enumerate(itertools.pairwise(rows.tolist())):
            if stop - first == len(block.deficits):
                self._turns_by_quarter[quarter] += turns.counts
            elif first < stop:
                self._turns_by_quarter[quarter] += block.jobs_between(first, stop)

    def finish(self) -> Run:
        periods = self._seen
        failures = self._failures.finish()
        signed, positive = self._sums / np.diff(self._edges)[:, None] / TICKS
        counts, greatest = self._levels.T
        windows = (failures.turns - self._k + 1) * (self._k > 0)
        return Run(
            deficits=signed,
            positive_deficits=positive,
            mean_total_deficit=float(self._sums[1].sum() / periods / TICKS),
            p99_total_deficit=float(greatest[np.searchsorted(counts.cumsum(), 0.99 * periods)] / TICKS),
            max_total_deficit=float(greatest.max() / TICKS),
            turns=failures.turns,
            turns_by_quarter=self._turns_by_quarter,
            best_payoffs=self._payoffs[1] / TICKS,
            achieved=mean_over(self._payoffs[0], failures.turns) / TICKS,
            failure_rate=failures.rate,
            repeat_rate=mean_over(failures.repeats, failures.turns),
            repeats_a_period=failures.repeats / periods,
            gap_mean=failures.gap_mean,
            gap_sd=failures.gap_sd,
            longest_run=failures.longest_run,
            gap_counts=failures.gap_counts,
            run_counts=failures.run_counts,
            recent_failures=self._recent,
            broken_rate=mean_over(self._window_counts[:, 1], windows),
            responses=self._responses.finish() if self._responses else None,
        )


@kernel
def _add_amounts(
    block: Block, seen: int, edges: IntArray, sums: FloatArray, payoffs: FloatArray, totals: FloatArray
) -> None:
    """Add the deficits to each window's `sums` and each period's `totals`, and the payoffs to each user's."""
    for window in range(len(edges) - 1):
        first, stop = max(edges[window] - seen, 0), min(edges[window + 1] - seen, len(totals))
        if first >= stop:
            continue
        deficits, gained, row_totals = block.deficits[first:stop], block.payoffs[first:stop], totals[first:stop]
        for user in range(payoffs.shape[1]):
            signed = positive = 0.0
            payoff, best = payoffs[0, user], payoffs[1, user]
            for row in range(len(deficits)):
                signed += deficits[row, user]
                positive += max(deficits[row, user], 0.0)
                row_totals[row] += max(deficits[row, user], 0.0)
                payoff += gained[row, user]
                best = gained[row, user] if gained[row, user] > best else best
            sums[0, window, user] += signed
            sums[1, window, user] += positive
            payoffs[0, user], payoffs[1, user] = payoff, best


@kernel
def _add_totals(totals: FloatArray, bits: IntArray, levels: FloatArray) -> None:
    for row in range(len(totals)):
        level = np.uint64(min(max((bits[row] >> _SHIFT) - _FIRST_BIN, 0), _BINS - 1))
        levels[level, 0] += 1
        levels[level, 1] = max(levels[level, 1], totals[row])


@kernel
def _add_windows(turns: Turns, m: int, windows: BoolArray, counts: IntArray) -> None:
    """`windows` is a ring of each user's last failures, and `counts` their sum, the broken windows and the turns."""
    k, failures = windows.shape[1], turns.failures
    for user in range(len(windows)):
        inside, broken, seen = counts[user, 0], counts[user, 1], counts[user, 2]
        place = seen % k
        for row in range(turns.counts[user]):
            inside += np.int64(failures[row, user]) - np.int64(windows[user, place])
            windows[user, place] = failures[row, user]
            broken += (inside > k - m) & (seen + row + 1 >= k)
            place = place + 1 if place + 1 < k else 0
        counts[user, 0], counts[user, 1], counts[user, 2] = inside, broken, seen + turns.counts[user]
