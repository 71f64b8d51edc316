"""The rules that real-time and radio scheduling are measured against. Each puts a job that is lost last."""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import PAYOFFS, CompiledAgent, knowledge
from ldfenv.analysis.jobs.outlook import Outlook, is_lost, job_in_view, outlook_of
from ldfenv.analysis.theory.ceilings import full_payoffs
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.simulator.channels import DEFICITS, JOB_CHANNELS, LAST_WORK, observation_with
from ldfenv.simulator.state import last_work_at, memory_at, sight_in
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import inlined
from ldfenv.support.errors import InputError, finite_array
from ldfenv.systems.priorities import sort_descending

_DEADLINE, _RATE, _LEAD_TIME, _FAIRNESS, _DELAY = range(5)
_STEPS = 1e6  # in a period. Times are compared in whole steps, so that rounding does not decide a tie.


class Classic(NamedTuple):
    """One type for all five, which are then compiled once. `factors` are the part of each key that never changes."""

    kind: int
    outlook: Outlook
    factors: FloatArray
    smoothing: float
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        sight, total = sight_in(state, n), 1.0
        for user in range(n):
            total += max(state[user], 0.0)
        tie_breaker = 0.5 / total  # times a deficit, it is less than a step
        for user in range(n):
            job, facts, key = job_in_view(self.outlook, sight, user), self.outlook.users[user], self.factors[user]
            if self.kind == _DEADLINE:
                key = tie_breaker * max(state[user], 0.0) - np.rint(job.due * _STEPS)
            elif self.kind == _RATE:
                key = tie_breaker * max(state[user], 0.0) - np.rint(facts["interval"] * _STEPS)
            elif self.kind == _LEAD_TIME:
                key *= max(state[user], 0.0) * job.speed / max(job.due, 1 / _STEPS)
            elif self.kind == _FAIRNESS:
                average = memory_at(n, user)
                state[average] += self.smoothing * (state[last_work_at(n, user)] - state[average])
                key *= job.speed / max(state[average], 1e-30)
            else:
                key *= job.speed * (facts["deadline"] - job.due + 1)
            self.keys[user] = -math.inf if is_lost(facts, job) else key
        sort_descending(self.keys, priority)


class _ClassicAgent(CompiledAgent):
    observation = "jobs"
    knows = knowledge((DEFICITS, *JOB_CHANNELS))
    _name: str
    _kind: int
    _smoothing = 0.0

    def __init__(self, scenario: ScenarioLike) -> None:
        loaded = load_scenario(scenario)
        self._outlook = outlook_of(loaded.system)
        self._factors = np.ascontiguousarray(self._factors_for(loaded))
        self.made_for_users = loaded.system.names
        super().__init__(self._name, loaded.n_users)

    def _factors_for(self, scenario: Scenario) -> FloatArray:
        return np.ones(scenario.n_users)

    def rule(self, n_users: int) -> Classic:
        return Classic(self._kind, self._outlook, self._factors, self._smoothing, np.zeros(n_users))


class EarliestDeadlineFirst(_ClassicAgent):
    """Ties go to the larger deficit. A user with no job waiting goes by its next, which may come within the period."""

    _name, _kind = "edf", _DEADLINE


class RateMonotonic(_ClassicAgent):
    """The shortest interval first (Liu and Layland), with ties to the larger deficit."""

    _name, _kind = "rate-monotonic", _RATE


class LeadTimeLDF(_ClassicAgent):
    """L-LDF: the largest deficit times speed, over mean work and time left (Deng, Wang, Chen and Zhao)."""

    _name, _kind = "l-ldf", _LEAD_TIME
    knows = knowledge((DEFICITS, *JOB_CHANNELS), PAYOFFS)

    def _factors_for(self, scenario: Scenario) -> FloatArray:
        return 1 / self._outlook.users["mean_work"]


class ProportionalFair(_ClassicAgent):
    """The greatest speed over a running average of the work that the user was served.

    The average forgets in about `window` periods, and starts at the work that the user brings.
    """

    _name, _kind = "proportional-fair", _FAIRNESS
    observation = observation_with(LAST_WORK, *JOB_CHANNELS)  # type: ignore[assignment]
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


class ModifiedLWDF(_ClassicAgent):
    """M-LWDF (Andrews and others): the greatest delay times speed over mean speed, times -log(misses) / deadline.

    The delay is the oldest job's as the period ends, and `misses` is the share of jobs that the user may lose.
    """

    _name, _kind = "m-lwdf", _DELAY
    knows = knowledge(JOB_CHANNELS)

    def _factors_for(self, scenario: Scenario) -> FloatArray:
        payoffs = full_payoffs(scenario.system)
        payoffs[~np.isfinite(payoffs) | (payoffs == 0)] = 1
        misses = np.clip(1 - scenario.requirements / payoffs, 1e-9, 1)
        return -np.log(misses) / (self._outlook.users["deadline"] * self._outlook.users["mean_speed"])
