"""The same jobs under shorter periods, to tell whether a system's own period is what holds it back."""

import contextlib

from ldfenv.support.errors import LimitError
from ldfenv.systems import ResourceSystem, System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.jobs.period import default_period, depends_on_period, period_for, step_of_releases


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
