"""Exact times. They are counted in quanta, of which a period, and every interval and deadline, is a whole number."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import IntArray
from ldfenv.support.errors import InputError, LimitError, told_apart
from ldfenv.systems.parts import Timing

MAX_WAITING = 256  # jobs of one user
MAX_RELEASES = 1_000  # of one user in a period
MAX_TOTAL_RELEASES = 100_000  # of all users in a period
MAX_PERIODS = 10**6  # in an interval, offset or deadline. No deadline is shorter than a period over this.
LEAST_PROBABILITY = 1e-6
_FINEST = 10**9  # quanta in a period. With `MAX_PERIODS`, every time is exact in a float64.


class Clock(NamedTuple):
    """`period` is a number of quanta, and the rest have one for each user."""

    period: int
    intervals: IntArray
    offsets: IntArray
    deadlines: IntArray

    @property
    def most_waiting(self) -> IntArray:
        return -(-self.deadlines // self.intervals)

    @property
    def most_releases(self) -> IntArray:
        """In one period."""
        return -(-self.period // self.intervals)


def clock_of(period: float, names: Sequence[str], timings: Sequence[Timing]) -> Clock:
    for name, timing in zip(names, timings):
        _check_timing(f'user "{name}"', timing, period)
    times = [timing.times(period) for timing in timings]
    in_periods = {time: _as_fraction(time / period) for own in times for time in own}
    quanta = _quanta_in_a_period({fraction.denominator for fraction in in_periods.values()})
    clock = Clock(quanta, *np.array([[round(in_periods[time] * quanta) for time in own] for own in times]).T)
    _check_counts(names, times, clock)
    return clock


def _check_timing(who: str, timing: Timing, period: float) -> None:
    interval, offset, deadline = timing.times(period)
    for key, time in (("interval", interval), ("deadline", deadline)):
        if time <= 0:
            raise InputError(f"{who}, {key}: must be above 0, not {time:g}")
    if offset < 0:
        raise InputError(f"{who}, offset: must not be negative; got {offset:g}")
    if not 0 < timing.probability <= 1:
        raise InputError(f"{who}, probability: must be above 0 and at most 1, not {told_apart(timing.probability, 1)}")
    if timing.probability < LEAST_PROBABILITY:
        shown = told_apart(timing.probability, LEAST_PROBABILITY)
        raise LimitError(f"{who}, probability: {shown} is under a millionth, which is the limit")
    if period / interval > MAX_RELEASES * (1 + 1e-9):
        shown = told_apart(interval, period / MAX_RELEASES)
        releases = told_apart(period / interval, MAX_RELEASES, digits=1)
        raise LimitError(
            f"{who}, interval: {shown} gives {releases} releases in a period of {period:g}; the "
            f"limit is {MAX_RELEASES:,}. Check that both are in one unit, or shorten the period."
        )
    for key, time in (("interval", interval), ("offset", offset), ("deadline", deadline)):
        if time / period > MAX_PERIODS:
            shown, periods = told_apart(time, MAX_PERIODS * period), told_apart(time / period, MAX_PERIODS)
            raise LimitError(f"{who}, {key}: {shown} is {periods} periods; the limit is {MAX_PERIODS:,}")
    if deadline / period < 1 / MAX_PERIODS:
        shown = told_apart(deadline, period / MAX_PERIODS)
        raise LimitError(f"{who}, deadline: {shown} is under a millionth of the period, which is the limit")


def _check_counts(names: Sequence[str], times: Sequence[tuple[float, float, float]], clock: Clock) -> None:
    for name, (interval, _, deadline), waiting in zip(names, times, clock.most_waiting):
        if waiting > MAX_WAITING:
            shown = told_apart(deadline, MAX_WAITING * interval)
            raise LimitError(
                f'user "{name}", deadline: {shown} at an interval of {interval:g} lets {waiting:,} jobs wait; '
                f"the limit is {MAX_WAITING}"
            )
    if (total := clock.most_releases.sum()) > MAX_TOTAL_RELEASES:
        busiest = names[int(clock.most_releases.argmax())]
        raise LimitError(
            f'user "{busiest}", interval: with the other users, a period has {total:,} releases; the limit is '
            f"{MAX_TOTAL_RELEASES:,}. Shorten the period."
        )


def _as_fraction(periods: float) -> Fraction:
    """The simple fraction that a float stands for, as 0.3 / 0.1 does for 3."""
    for most in (10**3, 10**6, _FINEST):
        if math.isclose(fraction := Fraction(periods).limit_denominator(most), periods, rel_tol=1e-14):
            break
    return fraction


def _quanta_in_a_period(denominators: set[int]) -> int:
    """Their least common multiple. If that is too great, the simplest times stay exact and the rest are rounded."""
    if (exact := math.lcm(*denominators)) <= _FINEST:
        return exact
    quanta = 1
    for denominator in sorted(denominators):
        if math.lcm(quanta, denominator) <= _FINEST:
            quanta = math.lcm(quanta, denominator)
    return quanta * (_FINEST // quanta)
