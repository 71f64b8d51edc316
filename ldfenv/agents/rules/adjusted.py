"""One family of rules: an order over weighted and offset deficits, with terms for recent failures and workloads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import CompiledAgent, Rule, knowledge
from ldfenv.agents.rules.ldf import LDF
from ldfenv.simulator.channels import (
    LAST_WORK,
    SINCE_FAILURE,
    canonical,
    channels_of,
    observation_with,
)
from ldfenv.simulator.state import blank_states, last_work_at, memory_at, sight_in, since_failure_at
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Records, Stream, to_ticks
from ldfenv.support.compiling.jit import inlined
from ldfenv.support.errors import InputError, finite_array, vector

PerUser = float | Sequence[float] | FloatArray

_LARGEST = 1e9
_BONUSES = ("failure_bonus", "run_bonus", "gap_bonus")
_AMOUNTS = ("offset", *_BONUSES)  # in units of payoff; the kernel has them in ticks
_TERMS = np.dtype([(name, "f8") for name in ("weight", *_AMOUNTS, "gap", "work_power")])


class Adjusted(NamedTuple):
    """Its memory, if it `remembers`, is each user's run of failures and then its running average of work.

    `keys` is a whole state, since the order may itself be an adjusted rule, or one that `sees_jobs`.
    """

    order: Rule
    terms: Records
    remembers: bool
    sees_jobs: bool
    smoothing: float
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        for user in range(n):
            term, since = self.terms[user], state[since_failure_at(n, user)]
            weight, bonus = term["weight"], term["offset"] + term["failure_bonus"] * (since == 0)
            if term["gap_bonus"] != 0:
                bonus += term["gap_bonus"] * max(1 - (since + 1) / term["gap"], 0.0)
            if self.remembers:
                run, work = memory_at(n, user), memory_at(n, n + user)
                state[run] = (state[run] + 1) * (since == 0)
                state[work] += self.smoothing * (state[last_work_at(n, user)] - state[work])
                bonus += term["run_bonus"] * state[run]
                if term["work_power"] != 0:
                    average = max(state[work], 1e-6)
                    weight /= average if term["work_power"] == 1 else average ** term["work_power"]
            self.keys[user] = weight * (state[user] + bonus)
        if self.sees_jobs:
            sight, handed_on = sight_in(state, n), sight_in(self.keys, n)
            for place in range(len(sight)):
                handed_on[place] = sight[place]
        self.order.decide(self.keys, period, stream, priority)


class AdjustedRule(CompiledAgent):
    """Hands `order`, such as `LDF()`, `HierarchicalLDF`, `MaxWeight` or `Planner`, this in place of each deficit X:

        weight * (X + offset + bonuses) / (running average of the user's work) ** work_power

    Each term is one number for all users, or one for each.

    Arguments:
        order: A compiled agent that looks at deficits alone, or at jobs too.
        n_users: How many there are. By default it is told by the order, the terms or the observation.
        weight: Multiplies the whole.
        offset: Added to the deficit, in units of payoff.
        failure_bonus: Added if the user failed in the last period.
        run_bonus: Added for each period since its last success.
        gap_bonus, gap: Adds `gap_bonus * max(1 - (periods since its last failure + 1) / gap, 0)`.
        work_power: 0 ignores the user's work, and 1 divides by its running average.
        smoothing: The share of the last period's work in the running average, which starts at the long-run mean.
        name: For reports.

    Attributes:
        frontier: For a rule that was tuned for clustering, those tuned at other deficit limits.
    """

    def __init__(
        self,
        order: CompiledAgent,
        n_users: int | None = None,
        *,
        weight: PerUser = 1.0,
        offset: PerUser = 0.0,
        failure_bonus: PerUser = 0.0,
        run_bonus: PerUser = 0.0,
        gap_bonus: PerUser = 0.0,
        gap: PerUser = 1.0,
        work_power: PerUser = 0.0,
        smoothing: float = 0.5,
        name: str = "adjusted",
    ) -> None:
        if (
            not isinstance(order, CompiledAgent)
            or canonical(order.observation) not in ("deficits", "jobs", "queues")
            or len(order.initial_memory(1))
        ):
            raise InputError(
                f"the order must be a compiled agent that looks at deficits alone, or at jobs too, not {order!r:.60}"
            )
        given = dict(zip(_TERMS.names or (), (weight, offset, failure_bonus, run_bonus, gap_bonus, gap, work_power)))
        sizes = [n_users, order.n_users, *(np.size(value) for value in given.values() if np.ndim(value))]
        n = next((size for size in sizes if size), None)
        if order.n_users not in (None, n):
            raise InputError(f"{order.name} is for {order.n_users} users, not {n}")
        self.terms = {key: _checked(key, value, n) for key, value in given.items()}
        if (share := finite_array("smoothing", smoothing)).ndim or not 0 < share <= 1:
            raise InputError(f"smoothing must be above 0 and at most 1, not {smoothing!r}")
        self.frontier: list[AdjustedRule] = []
        self.order = order
        self.made_for_users = order.made_for_users
        self.smoothing = float(share)
        channels = [channel for channel in channels_of(order.observation) if channel != SINCE_FAILURE]
        if any(self.terms[key].any() for key in _BONUSES):
            channels.append(SINCE_FAILURE)
        if self.terms["work_power"].any():
            channels.append(LAST_WORK)
        self._remembers = bool(LAST_WORK in channels or self.terms["run_bonus"].any())
        self.counts_periods = self._remembers
        self.observation = observation_with(*channels)
        self.knows = knowledge(tuple(channels), *order.knows)
        super().__init__(name, n)

    @property
    def _sees_jobs(self) -> bool:
        return canonical(self.order.observation) != "deficits"

    def initial_memory(self, n_users: int) -> FloatArray:
        return np.repeat([0.0, 1.0], n_users) if self._remembers else np.zeros(0)

    def rule(self, n_users: int) -> Adjusted:
        terms = np.zeros(n_users, _TERMS)
        for key, values in self.terms.items():
            terms[key] = to_ticks(values) if key in _AMOUNTS else values
        order = self.order.rule(n_users)
        return Adjusted(order, terms, self._remembers, self._sees_jobs, self.smoothing, blank_states(n_users))


def _checked(key: str, value: PerUser, n_users: int | None) -> FloatArray:
    values = vector(key, value, n_users) if np.ndim(value) else finite_array(key, value)
    most = 8.0 if key == "work_power" else _LARGEST
    least = 1 / TICKS if key in ("weight", "gap") else 0.0 if key == "run_bonus" else -most
    if values.min() < least or values.max() > most:
        raise InputError(f"{key} must be between {least:g} and {most:g}; got {value!r:.60}")
    return values


class PredictiveLDF(AdjustedRule):
    """Largest deficit over a running average of recent work first, so that a user in a bad spell waits it out.

    Arguments:
        n_users: How many there are. By default it is told by the size of the observation.
        smoothing: The share of the last period's work in the running average.
    """

    def __init__(self, n_users: int | None = None, *, smoothing: float = 0.5) -> None:
        super().__init__(LDF(), n_users, work_power=1.0, smoothing=smoothing, name="predictive-ldf")


class TimeSinceLastService(AdjustedRule):
    """Largest deficit plus `gamma` times the periods since the last success first (Li, Li and Eryilmaz).

    Arguments:
        gamma: The deficit that a period without success is worth.
        n_users: How many there are. By default it is told by the size of the observation.
    """

    def __init__(self, gamma: float, n_users: int | None = None) -> None:
        if (value := finite_array("gamma", gamma)).ndim or not 0 <= value <= _LARGEST:
            raise InputError(f"gamma must be a number from 0 to {_LARGEST:g}, not {gamma!r}")
        super().__init__(LDF(), n_users, run_bonus=gamma, name=f"tsls:{gamma:g}")
        self.observation = observation_with(SINCE_FAILURE)
