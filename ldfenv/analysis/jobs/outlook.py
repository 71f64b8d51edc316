"""What a scheduler can expect of a job: the time that it still needs, and its chance of finishing if it goes first."""

import copy
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import FloatArray, Records, record_type
from ldfenv.support.compiling.jit import helper
from ldfenv.systems import System
from ldfenv.systems.base import digest, once_per_system
from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.jobs.sights import (
    JOBS_WAITING,
    NEXT_RELEASE,
    SECOND_TIME_LEFT,
    SECOND_WORK,
    SPEED,
    TIME_LEFT,
    WORK_DONE,
    WORK_LEFT,
    figure_at,
)
from ldfenv.systems.workloads.atoms import chance_within, rounded_down, top_value
from ldfenv.systems.workloads.laws import Law

_CELLS = 256
_TINY = 1e-30
_EXACTLY = 1 + 1e-9  # so that rounding does not put a job that just fits past its deadline
_AT_ANY_MOMENT = 0.5  # periods until a job that comes at random. Its user's rank matters only if it comes in this one.

# Times are in periods. `rate` is the work that the fastest core does in one, and `cores` is all the resource's cores
# in units of that one. The table of a user's work has `cells` cells of `step` each, from row `first_cell`. Its
# next job is taken to come within `longest_wait`.
_USER = record_type(
    "known resource first_cell cells late_jobs_stay",
    "interval deadline rate cores mean_work mean_speed step longest_wait",
)
# At each multiple of the step: the chance that the work is greater, and its mean if so
_CELL = record_type("", "survival mean")
# The number of `cores` of a user's resource, or 0 if that is preemptive; and whether the user's speed can be 0
_HOLD = record_type("cores pauses")


class Outlook(NamedTuple):
    """All that rules are told of a system. `period` is in its unit of time.

    `holds` tells which jobs keep their cores, whatever their rank. It is empty if all can be preempted. A rule that
    `sees_queues` is shown the job behind the oldest.
    """

    period: float
    users: Records
    table: Records
    holds: Records = np.zeros(0, _HOLD)
    sees_queues: bool = False

    @property
    def observation(self) -> str:
        """The one that a rule with this outlook needs."""
        return "queues" if self.sees_queues else "jobs"

    @property
    def usual_need(self) -> float:
        """The periods that a typical user's job takes."""
        needs = self.users["mean_work"] / (self.users["rate"] * self.users["mean_speed"])
        return float(np.clip(np.median(needs), 1e-6, 1e6))


class Job(NamedTuple):
    """The job whose start a user's rank decides. It is `due` in so many periods, and may run for `window`.

    That is its oldest, unless none waits or the oldest holds a core that is not preemptive. Then it is the next.
    """

    waiting: float
    due: float
    window: float
    speed: float
    done: float
    left: float  # negative if it is not known


@once_per_system
def outlook_of(system: System, past_deadlines: bool = False) -> Outlook:
    """Without jobs of their own, users have one each period.

    A table of work ends with what can be done by the deadline, unless it is to follow late jobs `past_deadlines`.
    """
    users, jobs = np.zeros(system.n_users, _USER), system.jobs
    owners, means = system.mean_work()
    users["mean_work"] = np.bincount(owners, means, system.n_users).clip(1e-30, 1e30) if len(means) else 1
    users["interval"] = users["deadline"] = users["mean_speed"] = 1
    users["longest_wait"] = np.inf
    if not jobs:
        return Outlook(system.period, users, np.zeros(0, _CELL))
    users["interval"] = jobs.clock.intervals / jobs.clock.period
    users["deadline"] = jobs.clock.deadlines / jobs.clock.period
    tables: dict[str, tuple[int, int, float]] = {}
    cells = [np.zeros(0, _CELL)]
    for user, flow in zip(users, jobs.flows):
        speeds, own_speed = jobs.resources[flow.resource].core_speeds, flow.timing.varying_speed
        user["known"], user["resource"] = flow.timing.known_work, flow.resource
        user["late_jobs_stay"] = flow.timing.late_jobs_stay
        if flow.timing.has_gaps:
            user["longest_wait"] = _AT_ANY_MOMENT
        user["rate"], user["cores"] = jobs.period * speeds[0], sum(speeds) / speeds[0]
        reach = user["deadline"] * user["rate"]
        if own_speed is not None:
            user["mean_speed"] = min(max(own_speed.expectation, 1e-30), 1e30)
            reach *= top_value(own_speed, 1e-3) or 1.0
        if past_deadlines and flow.timing.late_jobs_stay:
            reach = 1e30
        if (key := digest([flow.workload.stated({}), reach])) not in tables:
            step, table = _table(flow.workload, reach)
            tables[key] = sum(map(len, cells)), len(table) - 1, step
            cells.append(table)
        user["first_cell"], user["cells"], user["step"] = tables[key]
    outlook = Outlook(jobs.period, users, np.concatenate(cells), sees_queues=jobs.are_queued)
    return outlook._replace(holds=_holds(jobs)) if ranks_next_jobs(system) else outlook


def upgraded_outlook(outlook: Outlook) -> Outlook:
    """One from a pickled agent. An earlier release knew less of each user."""
    users = np.zeros(len(outlook.users), _USER)
    users["longest_wait"] = np.inf
    for name in outlook.users.dtype.names or ():
        users[name] = outlook.users[name]
    return outlook._replace(users=users)


def ranks_next_jobs(system: System) -> bool:
    """Whether rules must look past a running job here, since a rank cannot take its core away."""
    if not system.jobs or system.ranked_by_oldest_jobs:
        return False
    return not all(system.jobs.resources[flow.resource].preemptive for flow in system.jobs.flows)


@once_per_system
def ranked_by_oldest_jobs(system: System) -> System:
    """The system as version 1 of each rule sees it, which ranks a user by its oldest job even while that runs."""
    if not ranks_next_jobs(system):
        return system
    twin = copy.copy(system)
    twin.ranked_by_oldest_jobs = True
    return twin


def _holds(jobs: Jobs) -> Records:
    holds = np.zeros(len(jobs.flows), _HOLD)
    for hold, flow in zip(holds, jobs.flows):
        resource, speed = jobs.resources[flow.resource], flow.timing.varying_speed
        hold["cores"] = 0 if resource.preemptive else len(resource.core_speeds)
        hold["pauses"] = speed is not None and chance_within(speed, 0.0) > 0
    return holds


def _table(law: Law, reach: float) -> tuple[float, Records]:
    values, masses = rounded_down(law)
    top = min(top_value(law, 1e-5), reach) or 1.0
    count = _cells_that_suit(values[values <= top * _EXACTLY] / top)
    firsts = np.searchsorted(values, np.linspace(0, top, count + 1) * _EXACTLY, side="right")
    survival, work = (np.append(terms[::-1].cumsum()[::-1], 0)[firsts] for terms in (masses, masses * values))
    table = np.zeros(count + 1, _CELL)
    table["survival"], table["mean"] = survival, work / np.maximum(survival, 1e-300)
    return top / count, table


def _cells_that_suit(shares: FloatArray) -> int:
    """So many that each of a few values lies on an edge, which makes their table exact."""
    for count in range(_CELLS, _CELLS // 2, -1) if len(shares) <= _CELLS else ():
        if np.allclose(shares * count, np.rint(shares * count), rtol=0, atol=1e-7):
            return count
    return _CELLS


@helper
def job_in_view(outlook: Outlook, sight: FloatArray, user: int) -> Job:
    """Whether a job waits is close to a coin flip, so this multiplies by that rather than branching on it."""
    n, facts = len(outlook.users), outlook.users[user]
    if len(outlook.holds) and _holds_a_core(outlook, sight, user):
        return _job_behind(outlook, sight, user)
    waiting, per_period = sight[figure_at(JOBS_WAITING, n, user)], 1 / outlook.period
    idle = 1 - min(waiting, 1.0)
    window = sight[figure_at(TIME_LEFT, n, user)] * per_period + idle * facts["deadline"]
    due = window + idle * min(sight[figure_at(NEXT_RELEASE, n, user)] * per_period, facts["longest_wait"])
    left = sight[figure_at(WORK_LEFT, n, user)] - idle if facts["known"] else -1.0
    return Job(waiting, due, window, sight[figure_at(SPEED, n, user)], sight[figure_at(WORK_DONE, n, user)], left)


@helper
def _holds_a_core(outlook: Outlook, sight: FloatArray, user: int) -> bool:
    """A job that has started keeps its core, unless a speed of 0 made it give that up.

    No observation shows that. So such a job is taken to wait if more jobs have started than there are cores.
    """
    n, hold = len(outlook.users), outlook.holds[user]
    if hold["cores"] == 0 or not _is_under_way(sight, n, user):
        return False
    if not hold["pauses"]:
        return True
    started = 0
    for other in range(n):
        if outlook.users[other]["resource"] == outlook.users[user]["resource"]:
            started += _is_under_way(sight, n, other)
    return started <= hold["cores"]


@helper
def _is_under_way(sight: FloatArray, n_users: int, user: int) -> bool:
    return sight[figure_at(WORK_DONE, n_users, user)] > 0 and sight[figure_at(SPEED, n_users, user)] > 0


@helper
def _job_behind(outlook: Outlook, sight: FloatArray, user: int) -> Job:
    """The one after the oldest. If it waits but is not shown, it is taken to have come an interval after the oldest."""
    n, facts = len(outlook.users), outlook.users[user]
    waiting, left = sight[figure_at(JOBS_WAITING, n, user)] - 1, -1.0
    if waiting <= 0:
        window = facts["deadline"]
        due = min(sight[figure_at(NEXT_RELEASE, n, user)] / outlook.period, facts["longest_wait"]) + window
    elif outlook.sees_queues:
        due = window = sight[figure_at(SECOND_TIME_LEFT, n, user)] / outlook.period
        left = sight[figure_at(SECOND_WORK, n, user)] if facts["known"] else -1.0
    else:
        due = window = sight[figure_at(TIME_LEFT, n, user)] / outlook.period + facts["interval"]
    return Job(waiting, due, window, sight[figure_at(SPEED, n, user)], 0.0, left)


@helper
def can_run(job: Job) -> bool:
    """In this period, for which the priority holds."""
    return (job.speed > 0) & ((job.due - job.window) * _EXACTLY < 1)


@helper
def is_lost(facts: np.void, job: Job) -> bool:
    """Whether its work is known and cannot be done in time at its present speed, so that it will be dropped.

    A job that would stay is never lost, since the user's later jobs wait for it.
    """
    return (job.left > job.window * facts["rate"] * job.speed * _EXACTLY) & (not facts["late_jobs_stay"])


@helper
def job_at_stake(outlook: Outlook, sight: FloatArray, user: int) -> Job:
    """`job_in_view`, unless that is too late and will run all the same.

    It then stands for the jobs that it holds up: a usual one, which is due a deadline later, or else as soon as can be.
    """
    job, facts = job_in_view(outlook, sight, user), outlook.users[user]
    if facts["late_jobs_stay"] and job.window * facts["rate"] * job.speed * _EXACTLY < max(job.left, _TINY):
        usual_need = facts["mean_work"] / (facts["rate"] * max(job.speed, _TINY))
        due = max(job.window + facts["deadline"], min(usual_need, facts["deadline"]))
        return Job(job.waiting, due, due, job.speed, 0.0, -1.0)
    return job


@helper
def need_and_chance(outlook: Outlook, user: int, job: Job, speed: float) -> tuple[float, float]:
    """At this speed, on the fastest core. The need is in periods."""
    facts = outlook.users[user]
    rate = facts["rate"] * speed
    if job.left >= 0:
        return job.left / rate, 1.0 if job.left <= job.window * rate * _EXACTLY else 0.0
    now = _cell_at(outlook, facts, job.done)
    when_due = _cell_at(outlook, facts, job.done + job.window * rate)
    need = max(now["mean"] - job.done, facts["step"] / 2) / rate
    return need, 1 - when_due["survival"] / max(now["survival"], 1e-300)


@helper
def _cell_at(outlook: Outlook, facts: np.void, work: float) -> np.void:
    cell = int(min(max(work, 0.0) / facts["step"] * _EXACTLY, facts["cells"]))
    return outlook.table[np.uint64(facts["first_cell"] + cell)]
