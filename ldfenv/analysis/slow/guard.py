"""The one guard against what is too slow for a run to see. Verdicts and the bounds on the load both ask it.

There are six causes. For each, a run must last:

- A backlog that fills slowly: four times as long as it takes to fill, which under `late = "keep"` is until its queue is
  full. Backlogs are worked out for every set of up to 12 users on a resource or on links, and past that for the sets
  that rules commonly serve first.
- Phases that drift: until releases have met at every phase, or at four phases for each job among which one may fail.
  They are worked out for each pair of intervals on a resource, and for up to eight together. Three that drift together
  though no two do are sought among the five heaviest, with the two faster rates multiplied by up to 4.
- Long or rare bursts: ten relaxation times, and over all seeds, ten of the rarest burst that could use up an allowance.
  A trace counts as bursts if its level drifts, or its extreme rows come together.
- Bursts and silences in arrivals: the same for a chain of gaps, whose rare states also count by the time that they
  take. Ten times the gaps' variance over their squared mean, in jobs. Over all seeds, five passes of a log.
- A rare hold-up in a queue: ten times as long as the longest that could use up an allowance, and over all seeds, until
  ten have come.
- A late start: four times the wait for the last user's first job.

A run may also lie within a bad phase or a burst. A user is then unstable only if it has already lost what the whole
cycle allows.

The guard cannot see a backlog of wasted time that grows by under three jobs in a run, three or more intervals that
drift together in another relation, or a slow change inside a system that is a function.
"""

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
