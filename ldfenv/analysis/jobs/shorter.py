"""Whether a system's period is too long, and holds it back, or so short that runs cover little time."""

import contextlib

from ldfenv.support.errors import LimitError
from ldfenv.systems import ResourceSystem, System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.jobs.period import default_period, depends_on_period, period_for, step_of_releases

_VERY_MANY = 99


@once_per_system
def with_shorter_periods(system: System) -> list[System]:
    """Longest first: one on which every release and deadline falls, and a short one. None changes the jobs."""
    if not (system.jobs and isinstance(system, ResourceSystem)) or any(map(depends_on_period, system.users)):
        return []
    users = system.with_period(system.period).users
    if system.period <= default_period(users, system.resources):
        return []
    short = period_for(users)
    found: list[System] = []
    for period in sorted({max(float(step_of_releases(users)), short), short}, reverse=True):
        if period < system.period:
            with contextlib.suppress(LimitError):
                found.append(system.with_period(period))
    return [shorter for shorter in found if shorter.jobs]


def short_period_clause(system: System) -> str | None:
    """Where runs cover too little time, that a longer period would help, if the period is very short."""
    if not (jobs := system.jobs) or (decisions := min(*jobs.intervals, *jobs.deadlines) / jobs.period) < _VERY_MANY:
        return None
    return (
        f"a period of {jobs.period:g} is {decisions:,.0f} decisions in the shortest interval or deadline, and a longer "
        "one would let a run cover more time"
    )
