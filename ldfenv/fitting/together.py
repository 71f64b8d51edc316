"""Doubts about a fit as a whole: a slip in units, options that the log belies, and users who are busy together."""

import itertools

import numpy as np
from scipy import stats

from ldfenv.analysis.busy import notes_on_sharing_cores
from ldfenv.fitting.logs import JobLog, UserLog
from ldfenv.support.display.text import listed
from ldfenv.systems import ResourceSystem, User

_LEAST_BUSY, _MOST_BUSY = 1e-3, 3.0
_WINDOWS = 100
_TOGETHER = 0.4  # a correlation that, over so many windows, is far beyond chance
_MOST_COMPARED = 30  # users


def doubts_about_the_whole(system: ResourceSystem, log: JobLog) -> list[str]:
    return [*_of_units(system), *_of_options(system, log), *_of_bursts_together(log), *notes_on_sharing_cores(system)]


def _mean_speed(user: User) -> float:
    return max(user.speed.expectation, 1e-30) if user.speed else 1.0


def _of_units(system: ResourceSystem) -> list[str]:
    if not system.jobs:
        return []
    needs = [user.all_tasks[0].workload.expectation / _mean_speed(user) for user in system.users]
    busy = system.jobs.rates @ needs / (system.period * sum(system.resources[0].core_speeds))
    if _LEAST_BUSY <= busy <= _MOST_BUSY:
        return []
    return [
        f"the jobs need {busy:.3g} times what the cores can do. Check the number of cores, and that work and times are "
        "in one unit; if they are not, scale the work, or give the cores' speed"
    ]


def _of_options(system: ResourceSystem, log: JobLog) -> list[str]:
    ran_late, chosen = [], []
    for user in system.users:
        own = log.users[user.name]
        if not user.late_jobs_stay and user.speed is None and _ran_late(own, user, system.resources[0].core_speeds[0]):
            ran_late.append(f'"{user.name}"')
        if user.known_work and own.work.stopped.mean() > 0.02:
            chosen.append(f'"{user.name}"')
    doubts = []
    if ran_late:
        doubts.append(
            f"jobs of {listed(ran_late)} ran for longer than their deadline, but the fit stops late jobs. Check the "
            'units, or give late as "finish" or "keep"'
        )
    if chosen:
        doubts.append(
            f"the work of {listed(chosen)} is said to be known, but the log lacks it for jobs that were stopped. If "
            'large ones were stopped early, the fit flatters the system. Log the whole work in a column "known_work"'
        )
    return doubts


def _ran_late(own: UserLog, user: User, speed: float) -> bool:
    return bool((own.work.values[~own.stopped] > 1.01 * speed * (user.deadline or 0)).any())


def _of_bursts_together(log: JobLog) -> list[str]:
    """By the ranks of the work that users bring in the same stretches of time."""
    span = max(own.releases[-1] for own in log.users.values())
    brought = {}
    for name, own in itertools.islice(log.users.items(), _MOST_COMPARED):
        windows = np.minimum(own.releases / span * _WINDOWS, _WINDOWS - 1).astype(int)
        counts, sums = (np.bincount(windows, weights, _WINDOWS) for weights in (None, own.work.filled_in()))
        # At a fixed interval, a window has a job more or less by mere rounding.
        work = sums / np.maximum(counts, 1) if np.ptp(counts) <= 2 else sums
        if len(windows) >= 3 * _WINDOWS and work.std() > 0.03 * work.mean():
            brought[name] = stats.rankdata(work)
    pairs = {pair: np.corrcoef(*map(brought.get, pair))[0, 1] for pair in itertools.combinations(brought, 2)}  # type: ignore[arg-type]
    together = [pair for pair, correlation in pairs.items() if correlation > _TOGETHER]
    if not together:
        return []
    names = listed([f'"{name}"' for name in dict.fromkeys(itertools.chain(*together))])
    return [
        f"{names} are busy at the same times, with a correlation of up to {max(pairs.values()):.2f}. In the fit they "
        "are independent, so it will fail less than the service does"
    ]
