"""Response times: from a job's release to its finish. They are counted in bins, so memory does not grow with a run.

A job that was dropped never finishes, and so lies beyond the last bin. One that still waits at a run's end is left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ldfenv.metrics.blocks import Block
from ldfenv.metrics.statistics import Estimate, estimate
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems.jobs.endings import DROPPED, FINISHED, FINISHED_LATE, OVERDUE, REFUSED, count_of, ending_at
from ldfenv.systems.jobs.model import Jobs

PERCENTILES = {"p50_response": 0.5, "p99_response": 0.99, "p999_response": 0.999}

# Bins are spaced by the top bits of a float64, and span these powers of two around the time that a usual job takes.
_DOUBLINGS_BELOW, _DOUBLINGS = 14, 40
_BITS, _BITS_FOR_MANY, _MANY_USERS = 7, 4, 100  # so a bin is at most 0.8% wide, or 6% among many users


class ResponseCounts(NamedTuple):
    """Of one run or several. `counts` and `sums` of the times have a row for each user, and a column for each bin.

    `outcomes` counts each user's endings of each kind.
    """

    counts: FloatArray
    sums: FloatArray
    outcomes: IntArray

    @property
    def ended(self) -> FloatArray:
        """Each user's jobs that finished, or never will."""
        return self.outcomes[:, [FINISHED, FINISHED_LATE, DROPPED, REFUSED]].sum(axis=1).astype(float)

    @property
    def later(self) -> FloatArray:
        """How many of those are beyond each bin."""
        return self.ended[:, None] - self.counts.cumsum(axis=1)

    @property
    def times(self) -> FloatArray:
        """The mean in each bin, or in the last before it that has any."""
        return np.maximum.accumulate(self.sums / np.maximum(self.counts, 1), axis=1)

    def first_time(self, is_past: np.ndarray) -> FloatArray:
        """For each user, that of the first bin with jobs in it that `is_past` some share of them."""
        is_past = is_past & (self.counts > 0)
        times = np.take_along_axis(self.times, is_past.argmax(axis=1)[:, None], axis=1)[:, 0]
        return np.where(is_past.any(axis=1), times, np.where(self.outcomes.any(axis=1), np.inf, np.nan))

    def percentile(self, share: float) -> FloatArray:
        return self.first_time(self.later <= (1 - share + 1e-12) * self.ended[:, None])


class ResponseTally:
    """Counts one run's."""

    def __init__(self, jobs: Jobs) -> None:
        n = len(jobs.flows)
        bits = _BITS if n <= _MANY_USERS else _BITS_FOR_MANY
        self._quantum, self._shift = jobs.layout.quantum, 52 - bits
        least = _usual_times(jobs) / self._quantum / 2**_DOUBLINGS_BELOW
        self._first_bins = least.view(np.int64) >> self._shift
        counts, sums = np.zeros((2, n, _DOUBLINGS << bits))
        self._found = ResponseCounts(counts, sums, np.zeros((n, FINISHED_LATE + 1), np.int64))

    def add(self, block: Block) -> None:
        _add(block, block.endings.view(np.int64), self._first_bins, self._shift, self._found)

    def finish(self) -> ResponseCounts:
        return self._found._replace(sums=self._found.sums * self._quantum)


def _usual_times(jobs: Jobs) -> FloatArray:
    """For each user, about what a job takes with a core to itself, or its deadline if that is less."""
    times = []
    for flow, deadline in zip(jobs.flows, jobs.deadlines.tolist()):
        speed = flow.timing.speed.expectation if flow.timing.speed else 1.0
        time = flow.workload.expectation / max(speed * jobs.resources[flow.resource].core_speeds[0], 1e-30)
        times.append(time if 0 < time < deadline else deadline)
    return np.array(times)


@kernel
def _add(block: Block, bits: Any, first_bins: IntArray, shift: int, found: ResponseCounts) -> None:
    """`bits` are the block's endings, viewed as whole numbers."""
    for row in range(len(block.deficits)):
        start = block.starts[row]
        for number in range(count_of(block.endings[start:])):
            user, outcome, _, age = ending_at(block.endings[start:], number)
            found.outcomes[user, outcome] += 1
            if outcome == FINISHED or outcome == FINISHED_LATE:  # noqa: SIM109  (Numba is slower with `in`)
                age_bits = int(ending_at(bits[start:], number).age)
                place = min(max((age_bits >> shift) - first_bins[user], 0), found.counts.shape[1] - 1)
                found.counts[user, place] += 1
                found.sums[user, place] += age


@dataclass(frozen=True, eq=False, repr=False)
class Percentile(Estimate):
    """An `Estimate` that is of all seeds' jobs together, and no mean of `per_seed`. It may be infinite."""

    def __getitem__(self, user: int) -> "Percentile":
        value, low, high = (float(each[user]) for each in (self.value, self.low, self.high))
        return Percentile(value, low, high, self.per_seed[:, user])

    def __sub__(self, other: Estimate) -> Estimate:
        """The mean of the seeds' differences. It is undefined where any seed's figure is infinite."""
        undefined = (np.isinf(self.per_seed) | np.isinf(other.per_seed)).any(axis=0)
        ours, theirs = (estimate(np.where(undefined, np.nan, each.per_seed)) for each in (self, other))
        return ours - theirs


class Tail(NamedTuple):
    """One user's response `times` in rising order, and the `shares` of its jobs that take longer than each."""

    times: FloatArray
    shares: FloatArray


@dataclass(frozen=True, eq=False)
class Responses:
    """What all seeds showed of each user's response times.

    `never_finished`, `refused` and `still_late` are shares of its jobs. The last were still waiting as the runs ended.
    """

    percentiles: dict[str, Estimate]
    tails: list[Tail]
    never_finished: FloatArray
    refused: FloatArray
    still_late: FloatArray


class ResponsePool:
    """Adds up runs, with the sums of squares that say how far the seeds' tails differ."""

    def __init__(self) -> None:
        self._per_seed: list[list[FloatArray]] = []
        self._sums: list[Any] = [0] * 6

    def add(self, run: ResponseCounts) -> None:
        self._per_seed.append([run.percentile(share) for share in PERCENTILES.values()])
        later, ended = run.later, run.ended[:, None]
        self._sums = [total + term for total, term in zip(self._sums, (*run, later**2, later * ended, ended**2))]

    def finish(self) -> Responses:
        found = ResponseCounts(*self._sums[:3])
        ended, outcomes = np.maximum(found.ended, 1), found.outcomes
        shares = found.later / ended[:, None]
        margin = self._margin(shares, ended[:, None])
        width = (
            _DOUBLINGS / shares.shape[1] if len(self._per_seed) > 1 else np.nan
        )  # of a bin; one seed gives no interval
        percentiles: dict[str, Estimate] = {}
        for (name, share), per_seed in zip(PERCENTILES.items(), np.swapaxes(self._per_seed, 0, 1)):
            value = found.percentile(share)
            low, high = (found.first_time(shares + side * margin <= 1 - share + 1e-12) for side in (-1, 1))
            low, high = low / (1 + width), high * (1 + width)
            percentiles[name] = Percentile(value, low, high, per_seed)
        tails = [Tail(times[used], own[used]) for times, own, used in zip(found.times, shares, found.counts > 0)]
        booked = np.maximum(outcomes[:, [FINISHED, DROPPED, REFUSED, OVERDUE]].sum(axis=1), 1)
        still_late = np.maximum(outcomes[:, OVERDUE] - outcomes[:, FINISHED_LATE], 0) / booked
        never = outcomes[:, [DROPPED, REFUSED]].sum(axis=1) / ended
        return Responses(percentiles, tails, never, outcomes[:, REFUSED] / booked, still_late)

    def _margin(self, shares: FloatArray, ended: FloatArray) -> FloatArray:
        """Of each share, at 95%. A percentile's interval is where that band crosses it, as Woodruff (1952) has it."""
        from scipy.special import stdtrit

        seeds, (later_squared, products, ended_squared) = len(self._per_seed), self._sums[3:]
        if seeds == 1:
            return np.zeros(shares.shape)
        squares = np.maximum(later_squared - 2 * shares * products + shares**2 * ended_squared, 0)
        return stdtrit(seeds - 1, 0.975) * np.sqrt(squares * seeds / (seeds - 1)) / ended


def over_trainings(each: Sequence[Responses]) -> Responses:
    """Of several agents that one method trained. A percentile is the mean of theirs, and its interval spans all."""
    percentiles: dict[str, Estimate] = {}
    for name in PERCENTILES:
        value, low, high, per_seed = (
            np.array([getattr(one.percentiles[name], part) for one in each])
            for part in ("value", "low", "high", "per_seed")
        )
        percentiles[name] = Percentile(value.mean(axis=0), low.min(axis=0), high.max(axis=0), per_seed.mean(axis=0))
    tails = [_mean_tail(own) for own in zip(*(one.tails for one in each))]
    shares = (
        np.mean([getattr(one, name) for one in each], axis=0) for name in ("never_finished", "refused", "still_late")
    )
    return Responses(percentiles, tails, *shares)


def _mean_tail(tails: Sequence[Tail]) -> Tail:
    times = np.unique(np.concatenate([tail.times for tail in tails]))
    shares = [np.append(1.0, tail.shares)[np.searchsorted(tail.times, times, side="right")] for tail in tails]
    return Tail(times, np.mean(shares, axis=0))
