"""The rules that real-time and radio scheduling are measured against.

All but the last two, which are plain queues, put a job that is lost last.

A user with no job waiting is ranked by its next, which may come within the period. If its releases are random, it is
ranked as if one came in the middle of the period, and the planner keeps no room for it. A job that is late and will run
all the same holds up those behind it, so no rule puts it last. The index and the planner rank it as a usual job that is
due one deadline later.

Without preemption, a running job keeps its core whatever its rank, so the rules and the trained policies rank its user
by the job that would start next. The observation "queues" shows that job, and they ask for it on a system with random
gaps, arrivals, jitter, `late` or `queue`. From "jobs" they infer it, with two gaps. With a `probability` below 1, a job
behind the oldest is taken to have come one interval after it. And where more jobs have started than there are cores,
one whose speed can be 0 is taken to have lost its core.

L-LDF divides by a user's mean work, which stands for a link's chance of success. Its authors' code
(QiyiYou/Timely-Wireless-Flow) counts deficits in tries, so there that factor cancels.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ldfenv.agents.base import PAYOFFS, CompiledAgent, knowledge
from ldfenv.analysis.jobs.outlook import (
    Job,
    Outlook,
    is_lost,
    job_in_view,
    need_and_chance,
    outlook_of,
    upgraded_outlook,
)
from ldfenv.analysis.theory.ceilings import full_payoffs
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.simulator.channels import (
    DEFICITS,
    JOB_CHANNELS,
    LAST_WORK,
    QUEUE_CHANNELS,
    ObservationLike,
    channels_of,
    observation_with,
)
from ldfenv.simulator.state import last_work_at, memory_at, sight_in
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import helper, inlined
from ldfenv.support.errors import InputError, finite_array
from ldfenv.systems.priorities import sort_descending

_STEPS = 1e6  # in a period. Times are compared in whole steps, so that rounding does not decide a tie.
_PAST_DEADLINES = True  # for `outlook_of`, which takes no keywords


class ByDeadline(NamedTuple):
    outlook: Outlook
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        sight, tie_breaker = sight_in(state, n), _tie_breaker(state, n)
        for user in range(n):
            job, facts = job_in_view(self.outlook, sight, user), self.outlook.users[user]
            key = tie_breaker * max(state[user], 0.0) - np.rint(job.due * _STEPS)
            self.keys[user] = _unless_lost(facts, job, key)
        sort_descending(self.keys, priority)


class ByInterval(NamedTuple):
    outlook: Outlook
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        sight, tie_breaker = sight_in(state, n), _tie_breaker(state, n)
        for user in range(n):
            job, facts = job_in_view(self.outlook, sight, user), self.outlook.users[user]
            key = tie_breaker * max(state[user], 0.0) - np.rint(facts["interval"] * _STEPS)
            self.keys[user] = _unless_lost(facts, job, key)
        sort_descending(self.keys, priority)


class ByLeadTime(NamedTuple):
    """Here and below, `factors` are the part of each user's key that never changes."""

    outlook: Outlook
    factors: FloatArray
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        sight = sight_in(state, len(priority))
        for user in range(len(priority)):
            job, facts = job_in_view(self.outlook, sight, user), self.outlook.users[user]
            urgency = max(state[user], 0.0) * job.speed / max(job.due, 1 / _STEPS)
            self.keys[user] = _unless_lost(facts, job, self.factors[user] * urgency)
        sort_descending(self.keys, priority)


class ByFairness(NamedTuple):
    """Its memory is each user's running average of the work that it was served."""

    outlook: Outlook
    factors: FloatArray
    smoothing: float
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        sight = sight_in(state, n)
        for user in range(n):
            job, facts = job_in_view(self.outlook, sight, user), self.outlook.users[user]
            average = memory_at(n, user)
            state[average] += self.smoothing * (state[last_work_at(n, user)] - state[average])
            advantage = job.speed / max(state[average], 1e-30)
            self.keys[user] = _unless_lost(facts, job, self.factors[user] * advantage)
        sort_descending(self.keys, priority)


class ByDelay(NamedTuple):
    outlook: Outlook
    factors: FloatArray
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        sight = sight_in(state, len(priority))
        for user in range(len(priority)):
            job, facts = job_in_view(self.outlook, sight, user), self.outlook.users[user]
            delay = facts["deadline"] - job.due + 1
            self.keys[user] = _unless_lost(facts, job, self.factors[user] * (job.speed * delay))
        sort_descending(self.keys, priority)


class ByRelease(NamedTuple):
    outlook: Outlook
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        sight, tie_breaker = sight_in(state, n), _tie_breaker(state, n)
        for user in range(n):
            age = self.outlook.users[user]["deadline"] - job_in_view(self.outlook, sight, user).due
            self.keys[user] = tie_breaker * max(state[user], 0.0) + np.rint(age * _STEPS)
        sort_descending(self.keys, priority)


class ByNeed(NamedTuple):
    outlook: Outlook
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        sight, tie_breaker = sight_in(state, n), _tie_breaker(state, n)
        for user in range(n):
            job, facts = job_in_view(self.outlook, sight, user), self.outlook.users[user]
            if len(self.outlook.table):
                need = need_and_chance(self.outlook, user, job, max(job.speed, 1e-30))[0]
            else:  # the system has no jobs
                need = facts["mean_work"] / self.outlook.period
            self.keys[user] = tie_breaker * max(state[user], 0.0) - np.rint(need * _STEPS)
        sort_descending(self.keys, priority)


@helper
def _tie_breaker(state: FloatArray, n_users: int) -> float:
    """Times any user's deficit, it is less than a step."""
    total = 1.0
    for user in range(n_users):
        total += max(state[user], 0.0)
    return 0.5 / total


@helper
def _unless_lost(facts: np.void, job: Job, key: float) -> float:
    return -math.inf if is_lost(facts, job) else key


class _ClassicAgent(CompiledAgent):
    observation: ObservationLike = "jobs"
    knows = knowledge((DEFICITS, *JOB_CHANNELS))
    _name: str

    def __init__(self, scenario: ScenarioLike) -> None:
        loaded = load_scenario(scenario)
        self._outlook = self._outlook_for(loaded)
        if self._outlook.sees_queues:
            self.observation = observation_with(*channels_of(self.observation), *QUEUE_CHANNELS)
        self._factors = np.ascontiguousarray(self._factors_for(loaded))
        self.made_for_users = loaded.system.names
        super().__init__(self._name, loaded.n_users)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_outlook": upgraded_outlook(state["_outlook"])})

    def _outlook_for(self, scenario: Scenario) -> Outlook:
        return outlook_of(scenario.system)

    def _factors_for(self, scenario: Scenario) -> FloatArray:
        return np.ones(scenario.n_users)


class EarliestDeadlineFirst(_ClassicAgent):
    """EDF: the job that is due soonest first, with ties to the larger deficit.

    A user with no job waiting goes by its next, which may come within the period.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
    """

    _name = "edf"

    def rule(self, n_users: int) -> ByDeadline:
        return ByDeadline(self._outlook, np.zeros(n_users))


class RateMonotonic(_ClassicAgent):
    """The shortest interval first (Liu and Layland), with ties to the larger deficit.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
    """

    _name = "rate-monotonic"

    def rule(self, n_users: int) -> ByInterval:
        return ByInterval(self._outlook, np.zeros(n_users))


class LeadTimeLDF(_ClassicAgent):
    """L-LDF: the largest deficit times speed, over mean work and time left (Deng, Wang, Chen and Zhao).

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
    """

    _name = "l-ldf"
    knows = knowledge((DEFICITS, *JOB_CHANNELS), PAYOFFS)

    def _factors_for(self, scenario: Scenario) -> FloatArray:
        return 1 / self._outlook.users["mean_work"]

    def rule(self, n_users: int) -> ByLeadTime:
        return ByLeadTime(self._outlook, self._factors, np.zeros(n_users))


class ProportionalFair(_ClassicAgent):
    """The greatest speed over a running average of the work that the user was served. It needs a system with jobs.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        window: Roughly how many periods the average remembers. The average starts at the work that the user brings.
    """

    _name = "proportional-fair"
    observation = observation_with(LAST_WORK, *JOB_CHANNELS)
    knows = knowledge((LAST_WORK, *JOB_CHANNELS))

    def __init__(self, scenario: ScenarioLike, *, window: float = 100) -> None:
        if (periods := finite_array("the window", window)).ndim or not periods >= 1:
            raise InputError(f"the window must be a number of periods, at least 1, not {window!r}")
        self._smoothing = 1 / float(periods)
        super().__init__(scenario)

    def _factors_for(self, scenario: Scenario) -> FloatArray:
        if not scenario.system.jobs:
            raise InputError(
                f"proportional-fair needs the work that each user is served, which only a system with jobs shows; no "
                f"user of {scenario.name} has timing of its own"
            )
        return 1 / (self._outlook.users["mean_work"] * scenario.system.jobs.rates)  # `last_work` is relative to this

    def initial_memory(self, n_users: int) -> FloatArray:
        return np.ones(n_users)

    def rule(self, n_users: int) -> ByFairness:
        return ByFairness(self._outlook, self._factors, self._smoothing, np.zeros(n_users))


class ModifiedLWDF(_ClassicAgent):
    """M-LWDF (Andrews and others): the greatest delay times speed over mean speed, times -log(misses) / deadline.

    The delay is the oldest job's as the period ends, and `misses` is the share of jobs that the user may lose.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
    """

    _name = "m-lwdf"
    knows = knowledge(JOB_CHANNELS)

    def _factors_for(self, scenario: Scenario) -> FloatArray:
        payoffs = full_payoffs(scenario.system)
        payoffs[~np.isfinite(payoffs) | (payoffs == 0)] = 1
        misses = np.clip(1 - scenario.requirements / payoffs, 1e-9, 1)
        return -np.log(misses) / (self._outlook.users["deadline"] * self._outlook.users["mean_speed"])

    def rule(self, n_users: int) -> ByDelay:
        return ByDelay(self._outlook, self._factors, np.zeros(n_users))


class _PlainQueue(_ClassicAgent):
    def _outlook_for(self, scenario: Scenario) -> Outlook:
        """Wherever a running job keeps its core, it must see the job behind that."""
        outlook = outlook_of(scenario.system, _PAST_DEADLINES)
        return outlook._replace(sees_queues=True) if len(outlook.holds) else outlook


class FirstInFirstOut(_PlainQueue):
    """First come, first served, with ties to the larger deficit. A job that can no longer finish keeps its turn.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
    """

    _name = "fifo"

    def rule(self, n_users: int) -> ByRelease:
        return ByRelease(self._outlook, np.zeros(n_users))


class ShortestFirst(_PlainQueue):
    """The user whose next job needs the least time, with ties to the larger deficit.

    Where work is not known, that is the time to be expected. Each user's own jobs still run in their order.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
    """

    _name = "shortest-first"
    knows = knowledge((DEFICITS, *JOB_CHANNELS), PAYOFFS)

    def rule(self, n_users: int) -> ByNeed:
        return ByNeed(self._outlook, np.zeros(n_users))
