"""The one guard against what is too slow for a run to see. Verdicts and the bounds on the load both ask it."""

import numpy as np

from ldfenv.analysis.slow.backlogs import filling_backlog, slowest_backlog
from ldfenv.analysis.slow.bursts import slowest_bursts
from ldfenv.analysis.slow.change import SlowChange
from ldfenv.analysis.slow.phases import slowest_phases
from ldfenv.analysis.slow.requests import slowest_arrivals, slowest_holdups
from ldfenv.analysis.theory.ceilings import allowed_failure_rates
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.systems import System

_FIRST_JOBS_IN_A_RUN = 4  # times the wait for the last user's first job


def unseen_changes(
    system: System, requirements: FloatArray, *, periods: int, warmup: int, seeds: int, ended: IntArray | None = None
) -> list[SlowChange]:
    """Those that runs of `periods` after a `warmup` are too short for, slowest first, with the periods they need.

    Once the runs are made, `ended` counts each user's jobs in their last three quarters, shape (seeds, 3, users).
    """
    allowed = float(allowed_failure_rates(system, requirements).min())
    changes = [
        slowest_backlog(system),
        _latest_start(system),
        slowest_phases(system, allowed),
        slowest_bursts(system, allowed, seeds),
        slowest_arrivals(system, allowed, seeds),
        slowest_holdups(system, allowed, seeds),
    ]
    after_warmup = (change._replace(periods=change.periods - warmup) if change.once else change for change in changes)
    unseen = [change for change in after_warmup if change.periods > periods]
    if ended is not None and not unseen and (filling := filling_backlog(system, ended, periods)):
        return [filling]
    return sorted(unseen, reverse=True)


def _latest_start(system: System) -> SlowChange:
    """A user that requires nothing counts too, since its jobs may starve the others."""
    if not (jobs := system.jobs):
        return SlowChange()
    firsts = jobs.clock.offsets / jobs.clock.period + 1 / jobs.rates
    user = int(np.argmax(firsts))
    cause = f'user "{system.names[user]}" is under way only after about {firsts[user]:,.0f} periods'
    return SlowChange(_FIRST_JOBS_IN_A_RUN * float(firsts[user]), cause, once=True)
