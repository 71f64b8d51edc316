"""Exact times. They are counted in quanta, of which a period, and every interval and deadline, is a whole number.

Where releases are irregular, a quantum is about a billionth of a period, and each gap is rounded to whole quanta.

So 0.1 three times is 0.3. If the common denominator of the times passes a billion, the least simple are rounded, by at
most a billionth of the period.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ldfenv.aliases import keep_old_names
from ldfenv.support.arrays import IntArray
from ldfenv.support.errors import InputError, LimitError, told_apart
from ldfenv.systems.jobs.releases import Releases
from ldfenv.systems.parts import Timing
from ldfenv.systems.workloads.laws import Constant, Discrete, Law

MAX_RELEASES = 1_000  # of one user in a period, on average
MAX_PERIODS = 10**6  # in an interval, offset or deadline. No deadline is shorter than a period over this.
LEAST_PROBABILITY = 1e-6
_FINEST = 10**9  # quanta in a period. With `MAX_PERIODS`, every time is exact in a float64.
_FEW_VALUES = 16  # of a law of gaps or jitter, which are kept exact too


class Clock(NamedTuple):
    """All in quanta, with an entry for each user but in `period`. Where gaps vary, the interval is their mean."""

    period: int
    intervals: IntArray
    offsets: IntArray
    deadlines: IntArray

    @property
    def usual_releases(self) -> IntArray:
        """In one period, rounded up."""
        return -(-self.period // self.intervals)


def clock_of(period: float, names: Sequence[str], timings: Sequence[Timing], releases: Sequence[Releases]) -> Clock:
    times = []
    exact: list[float] = []  # the times that must be whole quanta
    for name, timing, own in zip(names, timings, releases):
        _check_timing(f'user "{name}"', timing, own, period)
        _, offset, deadline = timing.times(period)
        times.append((own.mean_gap, offset, deadline))
        exact += [offset, deadline] if timing.has_gaps else times[-1]
        exact += [value for law in (own.gaps, own.jitter) for value in _few_values(law)]
    in_periods = {time: _as_fraction(time / period) for time in exact}
    denominators = {fraction.denominator for fraction in in_periods.values()}
    if any(timing.is_irregular for timing in timings):
        quanta = _finest_quanta(period, denominators)
    else:
        quanta = _quanta_in_a_period(denominators)
    in_quanta = [[round(in_periods.get(time, time / period) * quanta) for time in own] for own in times]
    return Clock(quanta, *np.array(in_quanta).T)


def _few_values(law: Law | None) -> Sequence[float]:
    if isinstance(law, Constant):
        return [law.value]
    return law.values if isinstance(law, Discrete) and len(law.values) <= _FEW_VALUES else ()


def _check_timing(who: str, timing: Timing, releases: Releases, period: float) -> None:
    interval, (_, offset, deadline) = releases.mean_gap, timing.times(period)
    mean = "a mean gap of " if timing.has_gaps else ""
    for key, time in ((releases.key, interval), ("deadline", deadline)):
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
        count = told_apart(period / interval, MAX_RELEASES, digits=1)
        raise LimitError(
            f"{who}, {releases.key}: {mean}{shown} gives {count} releases in a period of {period:g}; the "
            f"limit is {MAX_RELEASES:,}. Check that both are in one unit, or shorten the period."
        )
    for key, time in ((releases.key, interval), ("offset", offset), ("deadline", deadline)):
        if time / period > MAX_PERIODS:
            shown, periods = told_apart(time, MAX_PERIODS * period), told_apart(time / period, MAX_PERIODS)
            shown = mean + shown if key == releases.key else shown
            raise LimitError(f"{who}, {key}: {shown} is {periods} periods; the limit is {MAX_PERIODS:,}")
    if deadline / period < 1 / MAX_PERIODS:
        shown = told_apart(deadline, period / MAX_PERIODS)
        raise LimitError(f"{who}, deadline: {shown} is under a millionth of the period, which is the limit")


def _as_fraction(periods: float) -> Fraction:
    """The simple fraction that a float stands for, as 0.3 / 0.1 does for 3."""
    for most in (10**3, 10**6, _FINEST):
        if math.isclose(fraction := Fraction(periods).limit_denominator(most), periods, rel_tol=1e-14):
            break
    return fraction


def _finest_quanta(period: float, denominators: set[int]) -> int:
    """Such that a time with few decimals, as a log has them, is a whole number of quanta too."""
    power_of_ten = 10.0 ** math.floor(math.log10(period))
    quanta = _quanta_in_a_period(denominators | {_as_fraction(power_of_ten / period).denominator})
    while 10 * quanta <= _FINEST:
        quanta *= 10
    return quanta


def _quanta_in_a_period(denominators: set[int]) -> int:
    """Their least common multiple. If that is too great, the simplest times stay exact and the rest are rounded."""
    if (exact := math.lcm(*denominators)) <= _FINEST:
        return exact
    quanta = 1
    for denominator in sorted(denominators):
        if math.lcm(quanta, denominator) <= _FINEST:
            quanta = math.lcm(quanta, denominator)
    return quanta * (_FINEST // quanta)


keep_old_names(__name__)
