"""Choosing the period of a system with jobs, where it is only how often the agent decides."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from ldfenv.support.errors import InputError
from ldfenv.systems.jobs.clock import MAX_PERIODS
from ldfenv.systems.parts import User
from ldfenv.systems.workloads import Constant

DECISIONS = 100  # in the shortest interval or deadline. docs/jobs.md gives the error that this leaves.
DECISIONS_ON_THE_GRID = 20  # enough where every release and deadline falls on a decision


def depends_on_period(user: User) -> bool:
    """Whether another period would change the user's jobs, and not only how often they are ranked."""
    return user.speed is not None and not isinstance(user.speed, Constant)


def default_period(users: Sequence[User]) -> float:
    """One that is short enough not to matter, and if it can be, divides every interval, offset and deadline."""
    for user in users:
        if user.interval is None:
            raise InputError(f'give a "period", or an "interval" for every user; user "{user.name}" has none')
        if depends_on_period(user):
            raise InputError(f'give a "period": the speed of user "{user.name}" is drawn once in each')
    times = [user.times(1.0) for user in users]
    spans = [span for interval, _, deadline in times for span in (interval, deadline)]
    if min(spans, default=0) <= 0:
        return 1.0  # the system refuses these, and names the cause
    shortest_allowed = max(map(max, times)) / MAX_PERIODS
    grid = common_step([time for own in times for time in own])
    period = grid / math.ceil(grid * DECISIONS_ON_THE_GRID / Fraction(str(min(spans))))
    if period < max(min(spans) / DECISIONS, shortest_allowed):
        return max(_round_number(min(spans) / DECISIONS, math.floor), _round_number(shortest_allowed, math.ceil))
    return float(period)


def common_step(times: Sequence[float]) -> Fraction:
    """The longest time of which all these are whole multiples, as they are written."""
    written = [Fraction(f"{time:.12g}") for time in times]
    denominator = math.lcm(*(time.denominator for time in written))
    return Fraction(math.gcd(*(int(time * denominator) for time in written)), denominator)


def _round_number(value: float, rounded: Callable[[Fraction], int]) -> float:
    """With one significant digit."""
    unit = Fraction(10) ** math.floor(math.log10(value))
    return float(rounded(Fraction(f"{value:.12g}") / unit) * unit)
