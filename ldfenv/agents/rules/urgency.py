"""The plain index for jobs, as an agent that a learner with no model can return."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ldfenv.agents.base import CompiledAgent, knowledge
from ldfenv.analysis.jobs.urgency import SHARED_TERMS, Platform, platform_of, rank_by_urgency
from ldfenv.envs.wrappers.urgency import system_under
from ldfenv.simulator.channels import DEFICITS, JOB_CHANNELS
from ldfenv.simulator.state import sight_in
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import inlined
from ldfenv.support.errors import InputError, finite_array


class ByUrgency(NamedTuple):
    platform: Platform
    requirements: FloatArray
    corrections: FloatArray
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        for user in range(n):
            self.keys[user] = state[user] / TICKS
        rank_by_urgency(self.platform, self.requirements, self.corrections, sight_in(state, n), self.keys, priority)


class UrgencyIndex(CompiledAgent):
    """A plain index for jobs that needs no model of the work, the arrivals or the channels. Largest first:

        weight = (deficit + 0.85) / (1 - requirement) ** 0.3
        index  = weight / sqrt(time left * need)                          if the job's work is known
        index  = weight * (1 + time served / time left) ** 1.5            if it is not

    Times are in periods, and the need is the time that the job still takes at its present speed. Users with no job
    come after the rest, and last come those whose job cannot finish and will be dropped. Without preemption, a user
    whose job is running is ranked by its next. Deficits and requirements are in units of a job's payoff.

    We chose these numbers on generated systems.

    Arguments:
        env: One of ldfenv's envs with jobs, single or vector, and blind or not. It gives the requirements, the period,
            the cores' speed, whether they are preemptive, and whether late jobs stay. For a generated env, those
            are the present episode's.
        corrections: An action of `ldfenv.envs.UrgencyActions`: numbers that are clipped to [-1, 1], by default 0. Each
            user's `c` multiplies its weight by `exp(1.5 * c)`. Four more each add `1.5 * c` to a power: of 1 over the
            time left, of 1 over the need, of 1 plus the time served over the time left, and of the speed. The
            last multiplies the 0.85 by `exp(1.5 * c)`.
    """

    observation = "queues"
    knows = knowledge((DEFICITS, *JOB_CHANNELS))

    def __init__(self, env: Any, corrections: Sequence[float] | FloatArray | None = None) -> None:
        system = system_under(env, "UrgencyIndex")
        self._platform, self.made_for_users = platform_of(system), system.names
        self._requirements = np.array(env.unwrapped.requirements, np.float64)
        n = len(self._platform.users)
        if self._requirements.shape != (n,):
            raise InputError("UrgencyIndex needs an env whose sub-envs all have the same requirements")
        size = n + len(SHARED_TERMS)
        given = np.zeros(size) if corrections is None else finite_array("the corrections", corrections)
        if given.shape != (size,):
            raise InputError(
                f"the corrections need an entry for each of {n} users, and {len(SHARED_TERMS)} that all share; got "
                f"shape {given.shape}"
            )
        self.corrections = given.clip(-1, 1)
        super().__init__("urgency-index", n)

    def with_requirements(self, requirements: FloatArray) -> Self:
        if np.array_equal(requirements, self._requirements):
            return self
        changed = copy.copy(self)
        changed._requirements = np.array(requirements, np.float64)
        changed.reset()
        return changed

    def rule(self, n_users: int) -> ByUrgency:
        return ByUrgency(self._platform, self._requirements, self.corrections, np.zeros(n_users))
