"""Response times: from a job's release to its finish. They are counted in bins, so memory does not grow with a run.

A job that was dropped never finishes, and so lies beyond the last bin. One that still waits at a run's end is left out.

A percentile is within 0.8%, or within 6% past 100 users. That holds from a ten-thousandth of the time that the user's
mean work takes to fifty million times it. Its 95% interval comes from how far the seeds' tails differ, by Woodruff's
method, and has no upper end if there are too few jobs to show the tail. There is a warning if over 1% of a user's jobs
are late and still waiting as the runs end.

A system of one task a period has no response times. To get them, give any user `queue = 1`. That changes nothing else,
but the agents that assume no jobs are then refused.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ldfenv.metrics.blocks import Block
from ldfenv.metrics.failures import mean_over
from ldfenv.metrics.statistics import Estimate, estimate, mean_of_trainings
from ldfenv.support.arrays import FloatArray, IntArray, Records, record_type
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems.jobs.endings import DROPPED, FINISHED, FINISHED_LATE, OVERDUE, REFUSED, listed_at
from ldfenv.systems.jobs.model import Jobs

PERCENTILES = {"p50_response": 0.5, "p99_response": 0.99, "p999_response": 0.999}

# Bins are spaced by the top bits of a float64, and span these powers of two around the time that a usual job takes.
_DOUBLINGS_BELOW, _DOUBLINGS = 14, 40
_BITS, _BITS_FOR_MANY, _MANY_USERS = 7, 4, 100  # so a bin is at most 0.8% wide, or 6% among many users
_NORMAL_95 = 1.96


class ResponseCounts(NamedTuple):
    """Of one run or several. Each user has `bins` in turn, and `places` are those with any jobs in them.

    `counts` and `sums` of the times have an entry for each place. `outcomes` counts each user's endings of each kind.
    """

    bins: int
    places: IntArray
    counts: FloatArray
    sums: FloatArray
    outcomes: IntArray

    @property
    def users(self) -> IntArray:
        """Of each place."""
        return self.places // self.bins

    @property
    def lost(self) -> FloatArray:
        """Each user's jobs that never finish."""
        return self.outcomes[:, [DROPPED, REFUSED]].sum(axis=1).astype(float)

    @property
    def ended(self) -> FloatArray:
        """Those, and the ones that finished."""
        return self.lost + self.outcomes[:, [FINISHED, FINISHED_LATE]].sum(axis=1)

    def later(self) -> FloatArray:
        """For each place, how many of its user's jobs ended beyond it."""
        return self.lost[self.users] + self.beyond(self.counts)

    def beyond(self, values: FloatArray) -> FloatArray:
        """For each place, the sum of these over the later places of its user."""
        sums = values.cumsum()
        lasts = np.searchsorted(self.places, self.bins * np.arange(1, len(self.outcomes) + 1)) - 1
        return sums[lasts[self.users]] - sums

    def percentile(self, share: float, shares_later: FloatArray) -> FloatArray:
        """For each user, the mean time at its first place with no more than `1 - share` of its jobs later."""
        times = np.where(self.outcomes.any(axis=1), np.inf, np.nan)
        is_past = shares_later <= 1 - share + 1e-12
        firsts = np.flatnonzero(is_past)
        firsts = firsts[np.diff(self.places[firsts] // self.bins, prepend=-1) > 0]
        times[self.places[firsts] // self.bins] = self.sums[firsts] / self.counts[firsts]
        return times


class ResponseTally:
    """Counts one run's."""

    def __init__(self, jobs: Jobs) -> None:
        n = len(jobs.flows)
        bits = _BITS if n <= _MANY_USERS else _BITS_FOR_MANY
        self._quantum, self._shift = jobs.layout.quantum, 52 - bits
        least = _usual_times(jobs) / self._quantum / 2**_DOUBLINGS_BELOW
        self._first_bins = least.view(np.int64) >> self._shift
        self._bins = np.zeros((n, _DOUBLINGS << bits, 2))  # each one's count, and its sum of times
        self._outcomes = np.zeros((n, FINISHED_LATE + 1), np.int64)

    def add(self, block: Block) -> None:
        endings = block.endings_between(0, len(block.deficits))
        _add(endings, endings.view(np.int64), self._first_bins, self._shift, self._bins, self._outcomes)

    def finish(self) -> ResponseCounts:
        places = np.flatnonzero(self._bins[..., 0] > 0)
        counts, sums = self._bins.reshape(-1, 2)[places].T
        return ResponseCounts(self._bins.shape[1], places, counts, sums * self._quantum, self._outcomes)


def _usual_times(jobs: Jobs) -> FloatArray:
    """For each user, about what a job takes with a core to itself, or its deadline if that is less."""
    times = []
    for flow, deadline in zip(jobs.flows, jobs.deadlines.tolist()):
        speed = flow.timing.speed.expectation if flow.timing.speed else 1.0
        time = flow.workload.expectation / max(speed * jobs.resources[flow.resource].core_speeds[0], 1e-30)
        times.append(time if 0 < time < deadline else deadline)
    return np.array(times)


@kernel
def _add(
    endings: FloatArray, bits: Any, first_bins: IntArray, shift: int, bins: FloatArray, outcomes: IntArray
) -> None:
    """`bits` are the endings, viewed as whole numbers. A finish is hard to foresee, so nothing branches on it."""
    for number in range(len(endings)):
        ending = listed_at(endings, number)
        user, finished = np.uint64(ending.user), (ending.outcome == FINISHED) | (ending.outcome == FINISHED_LATE)
        place = min(max((int(listed_at(bits, number).age) >> shift) - first_bins[user], 0), bins.shape[1] - 1)
        outcomes[user, np.uint64(ending.outcome)] += 1
        bins[user, np.uint64(place), 0] += finished
        bins[user, np.uint64(place), 1] += finished * ending.age


@dataclass(frozen=True, eq=False, repr=False)
class Percentile(Estimate):
    """An `Estimate` that is of all seeds' jobs together, and no mean of `per_seed`. It may be infinite."""

    def __getitem__(self, user: int) -> "Percentile":
        value, low, high = (float(each[user]) for each in (self.value, self.low, self.high))
        return Percentile(value, low, high, self.per_seed[:, user])

    def __sub__(self, other: Estimate) -> Estimate:
        """With the margin of the seeds' own differences. Where any of those is infinite, it has none."""
        undefined = (np.isinf(self.per_seed) | np.isinf(other.per_seed)).any(axis=0)
        ours, theirs = (estimate(np.where(undefined, np.nan, each.per_seed)) for each in (self, other))
        by_seed = ours - theirs
        with np.errstate(invalid="ignore"):  # of two that are infinite
            value, margin = np.subtract(self.value, other.value), by_seed.high - by_seed.value
        return Estimate(value, value - margin, value + margin, by_seed.per_seed)


class Tail(NamedTuple):
    """One user's response `times` in rising order, and the `shares` of its jobs that take longer than each."""

    times: FloatArray
    shares: FloatArray


@dataclass(frozen=True, eq=False)
class Responses:
    """What all seeds showed of each user's response times.

    `figures` are the percentiles and "never_finished". `refused` and `still_late` are shares of its jobs: those that
    found their queue full, and those that were late and still waiting as the runs ended.
    """

    figures: dict[str, Estimate]
    tails: list[Tail]
    refused: FloatArray
    still_late: FloatArray


class ResponsePool:
    """Adds up runs, with the sums of squares that say how far the seeds' tails differ."""

    def __init__(self) -> None:
        self._runs: list[_OfRun] = []
        self._by_bin = np.zeros((0, 0), _POOLED)
        self._outcomes: Any = 0

    def add(self, run: ResponseCounts) -> None:
        if not self._runs:
            self._by_bin = np.zeros((len(run.outcomes), run.bins), _POOLED)
        later, ended, pooled = run.later(), run.ended[run.users], self._by_bin.ravel()
        pooled["count"][run.places] += run.counts
        pooled["sum"][run.places] += run.sums
        pooled["later_squared"][run.places] += run.counts * (2 * later + run.counts)
        pooled["later_by_ended"][run.places] += run.counts * ended
        self._outcomes = self._outcomes + run.outcomes
        shares_later = later / ended
        self._runs.append(_OfRun(run.lost, run.ended, *(run.percentile(p, shares_later) for p in PERCENTILES.values())))

    def finish(self) -> Responses:
        """A percentile's interval is where the band of the tail crosses it, as Woodruff (1952) has it."""
        places = np.flatnonzero(self._by_bin["count"] > 0)
        pooled, seeds = self._by_bin.ravel()[places], _OfRun(*np.swapaxes(self._runs, 0, 1))
        found = ResponseCounts(self._by_bin.shape[1], places, pooled["count"], pooled["sum"], self._outcomes)
        ended = found.ended[found.users]
        shares = found.later() / ended
        between_seeds = _margin_between(seeds, found, pooled, shares)
        width = 1 + _DOUBLINGS / found.bins if len(self._runs) > 1 else np.nan  # of a bin; one seed gives no interval
        figures: dict[str, Estimate] = {}
        for name, share in PERCENTILES.items():
            # Seeds with few jobs may agree by luck, so the margin is at least that of independent jobs.
            margin = np.maximum(between_seeds, _NORMAL_95 * np.sqrt(share * (1 - share) / ended))
            value, low, high = (found.percentile(share, shares + side * margin) for side in (0, -1, 1))
            figures[name] = Percentile(value, low / width, high * width, getattr(seeds, name))
        figures["never_finished"] = estimate(mean_over(seeds.lost, seeds.ended.astype(np.int64)), weights=seeds.ended)
        cuts = np.searchsorted(found.users, np.arange(1, len(found.outcomes)))
        tails = list(map(Tail, np.split(found.sums / found.counts, cuts), np.split(shares, cuts)))
        outcomes = found.outcomes
        booked = np.maximum(outcomes[:, [FINISHED, DROPPED, REFUSED, OVERDUE]].sum(axis=1), 1)
        still_late = np.maximum(outcomes[:, OVERDUE] - outcomes[:, FINISHED_LATE], 0)
        return Responses(figures, tails, outcomes[:, REFUSED] / booked, still_late / booked)


# For each bin, sums over the runs. The last two are what the bin adds to those figures of every bin before it.
_POOLED = record_type("", "count sum later_squared later_by_ended")


class _OfRun(NamedTuple):
    """Each user's figures in one run, or a row of them for each run."""

    lost: FloatArray
    ended: FloatArray
    p50_response: FloatArray
    p99_response: FloatArray
    p999_response: FloatArray


def _margin_between(seeds: _OfRun, found: ResponseCounts, pooled: Records, shares: FloatArray) -> FloatArray:
    """Of each place's share of jobs that are later, at 95%, as that of a ratio of two sums over the seeds."""
    from scipy.special import stdtrit

    if (count := len(seeds.lost)) == 1:
        return np.zeros(len(shares))
    users = found.users
    later_squared = (seeds.lost**2).sum(axis=0)[users] + found.beyond(pooled["later_squared"])
    later_by_ended = (seeds.lost * seeds.ended).sum(axis=0)[users] + found.beyond(pooled["later_by_ended"])
    squares = later_squared - 2 * shares * later_by_ended + shares**2 * (seeds.ended**2).sum(axis=0)[users]
    return stdtrit(count - 1, 0.975) * np.sqrt(np.maximum(squares, 0) * count / (count - 1)) / found.ended[users]


def over_trainings(each: Sequence[Responses]) -> Responses:
    """Of several agents that one method trained. A percentile is the mean of theirs, and its interval spans all."""
    percentiles: dict[str, Estimate] = {}
    for name in PERCENTILES:
        value, low, high, per_seed = (
            np.array([getattr(one.figures[name], part) for one in each])
            for part in ("value", "low", "high", "per_seed")
        )
        percentiles[name] = Percentile(value.mean(axis=0), low.min(axis=0), high.max(axis=0), per_seed.mean(axis=0))
    tails = [_mean_tail(own) for own in zip(*(one.tails for one in each))]
    shares = (np.mean([getattr(one, name) for one in each], axis=0) for name in ("refused", "still_late"))
    never_finished = mean_of_trainings([one.figures["never_finished"] for one in each])
    return Responses(percentiles | {"never_finished": never_finished}, tails, *shares)


def _mean_tail(tails: Sequence[Tail]) -> Tail:
    times = np.unique(np.concatenate([tail.times for tail in tails]))
    shares = [np.append(1.0, tail.shares)[np.searchsorted(tail.times, times, side="right")] for tail in tails]
    return Tail(times, np.mean(shares, axis=0))
