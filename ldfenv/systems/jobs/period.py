"""Choosing the period of a system with jobs, where it is only how often the agent decides.

A priority holds for a whole period, so a job that follows another of its user's runs on that one's rank until the next
decision. That is the only way in which the period matters to a rule such as EDF.

The shortest interval or deadline gets this many decisions:

- 20, or as many as it takes, if every instant at which one of a user's jobs follows another can fall on a decision;
- otherwise 100, if all work varies;
- otherwise 2,000, since a fixed job that just fits fails at the least delay.

With random gaps, the period is at most a tenth of the shortest mean gap, and a twenty-fifth of the deadline of any user
with such gaps. It is never under a millionth of the longest interval, offset or deadline. A saved scenario has it
written in. The rule "shortest-first" needs a shorter one than the others do, since several small jobs may end in one
period. docs/results/calibration.md gives the error that is left.
"""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

from ldfenv.support.errors import InputError, LimitError
from ldfenv.systems.jobs.clock import MAX_PERIODS
from ldfenv.systems.jobs.releases import releases_of
from ldfenv.systems.parts import Resource, User
from ldfenv.systems.workloads.laws import Constant, Discrete

# Decisions in the shortest interval or deadline
_IF_EXACT = 20  # where every such change of jobs falls on a decision
_IF_WORK_VARIES = 100
_IF_WORK_IS_FIXED = 2_000  # since a job that just fits then does so in every cycle, and the least delay fails it in all
# Where gaps vary, a mean gap and a deadline count as so many times their length, since no job is ever just in step.
_GAP_STRETCH, _DEADLINE_STRETCH = 10, 4


def depends_on_period(user: User) -> bool:
    """Whether another period would change the user's jobs, and not only how often they are ranked."""
    return user.speed is not None and not isinstance(user.speed, Constant)


def default_period(users: Sequence[User], resources: Sequence[Resource]) -> float:
    """One that is short enough not to matter. If it can, it divides every interval, offset and deadline."""
    for user in users:
        _check_needs_no_period(user)
    if not users or _shortest_span(users) <= 0:
        return 1.0  # the system refuses these, and names the cause
    _check_gaps_are_not_tiny(users)
    is_fixed = any(_fixed_works(user) and not user.is_irregular for user in users)
    decisions = _IF_WORK_IS_FIXED if is_fixed else _IF_WORK_VARIES
    if (step := _step_of_changes(users, resources)) and step * decisions >= _shortest_span(users):
        return _within_limits(users, _dividing(step, _shortest_span(users) / _IF_EXACT))
    return period_for(users, decisions)


def period_for(users: Sequence[User], decisions: int = _IF_WORK_VARIES) -> float:
    """One that gives at least so many decisions in the shortest interval or deadline."""
    longest, step = _shortest_span(users) / decisions, step_of_releases(users)
    return _within_limits(users, _dividing(step, longest) if step >= longest else _one_digit(longest, up=False))


def _dividing(step: Fraction, longest: Fraction) -> Fraction:
    """The step over 1, 2, 5, 10, 20 and so on: the first that is no longer than `longest`."""
    parts = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    return next(step / count for count in parts if step / count <= longest)


def _within_limits(users: Sequence[User], period: Fraction) -> float:
    """No interval, offset or deadline may be more than a million periods."""
    least = _exact(max(map(max, _times(users)))) / MAX_PERIODS
    return float(period if period >= least else _one_digit(least, up=True))


def step_of_releases(users: Sequence[User]) -> Fraction:
    """The longest time of which every interval, offset and deadline is a whole multiple."""
    return _common_step([_exact(time) for times in _times(users) for time in times])


def _step_of_changes(users: Sequence[User], resources: Sequence[Resource]) -> Fraction | None:
    """The same for the instants at which one job of a user follows another. None if those may fall anywhere."""
    if any(user.is_irregular or user.late != "drop" for user in users):
        return None
    step = step_of_releases(users)
    can_queue = any(deadline > interval for interval, _, deadline in (user.times(1) for user in users))
    if not (can_queue and any(resource.preemptive for resource in resources)):
        return step
    speeds = {speed for resource in resources for speed in resource.core_speeds}
    if len(speeds) > 1 or not all(_fixed_works(user) and user.varying_speed is None for user in users):
        return None
    return _common_step([step, *(_exact(work / max(speeds)) for user in users for work in _fixed_works(user))])


def _check_needs_no_period(user: User) -> None:
    if user.interval is None and user.arrivals is None:
        raise InputError(
            f'"period" is missing. It can be left out only if every user has an "interval", and user "{user.name}" '
            "has none."
        )
    if depends_on_period(user):
        raise InputError(f'"period" is missing. It is needed, since the speed of user "{user.name}" is drawn in each.')


def _check_gaps_are_not_tiny(users: Sequence[User]) -> None:
    times = _times(users)
    longest = max(map(max, times))
    for user, (gap, _, _) in zip(users, times):
        if user.has_gaps and gap < longest / MAX_PERIODS:
            key = "interval" if user.arrivals is None else "arrivals"
            raise LimitError(
                f'user "{user.name}", {key}: a mean gap of {gap:g} is under a millionth of the longest interval, '
                f"offset or deadline, {longest:g}, so no period suits both. Check that they are in one unit."
            )


def _fixed_works(user: User) -> tuple[float, ...]:
    law = user.all_tasks[0].workload
    return (law.value,) if isinstance(law, Constant) else law.values if isinstance(law, Discrete) else ()


def _shortest_span(users: Sequence[User]) -> Fraction:
    spans = (
        min(_GAP_STRETCH * interval, _DEADLINE_STRETCH * deadline) if user.has_gaps else min(interval, deadline)
        for user, (interval, _, deadline) in zip(users, _times(users))
    )
    return _exact(min(spans))


def _times(users: Sequence[User]) -> list[tuple[float, float, float]]:
    """Each one's interval or mean gap, its offset and its deadline."""
    releases = releases_of(1, [user.name for user in users], users)
    return [(own.mean_gap, *user.times(1)[1:]) for user, own in zip(users, releases)]


def _exact(time: float) -> Fraction:
    """As it was written."""
    return Fraction(f"{time:.12g}")


def _common_step(times: Sequence[Fraction]) -> Fraction:
    denominator = math.lcm(*(time.denominator for time in times))
    return Fraction(math.gcd(*(int(time * denominator) for time in times)), denominator)


def _one_digit(time: Fraction, *, up: bool) -> Fraction:
    unit = Fraction(10) ** math.floor(math.log10(time))
    return (math.ceil(time / unit) if up else math.floor(time / unit)) * unit
