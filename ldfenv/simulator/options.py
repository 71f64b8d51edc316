"""The options that every env takes, checked once."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box

from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.simulator.channels import (
    DEFICITS,
    LAST_WORK,
    NEXT_RELEASE,
    SECOND_TIME_LEFT,
    TIME_LEFT,
    Channels,
    ObservationLike,
    canonical,
    channels_of,
)
from ldfenv.simulator.dynamics import Simulator
from ldfenv.simulator.ledger import METER, Ledger, books_of
from ldfenv.simulator.state import blank_states, channel_in, deficits_in, places_of, restored_states
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray, Records, to_ticks
from ldfenv.support.errors import InputError, LimitError, check_choice, finite_array, told_apart
from ldfenv.systems.base import System, server_of
from ldfenv.systems.jobs.first_layout import upgraded

RewardFunction = Callable[[FloatArray, FloatArray, FloatArray, BoolArray], float]

MAX_START = 1e9
OPTION_NAMES = ("scenario", "deficits", "load", "requirements", "reward", "observation", "render_mode")
_FLOORS = {"truncated": 0.0, "signed": -math.inf}
_REWARDS = {"deficit": (1.0, 0.0, 0.0), "drift": (0.1, 0.5, 0.0), "clustering": (0.1, 0.5, 3.0)}


class Options:
    """A scenario, and how its deficits, observations and rewards are kept. `SchedulingEnv` explains each."""

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        *,
        deficits: str = "truncated",
        load: float | None = None,
        requirements: Sequence[float] | None = None,
        reward: str | RewardFunction = "deficit",
        observation: ObservationLike = "deficits",
    ) -> None:
        check_choice("kind of deficits", deficits, _FLOORS)
        self.observation = canonical(observation)
        if not callable(reward):
            check_choice("reward", reward, _REWARDS)
        if scenario is None:
            raise InputError('ldfenv/Custom-v0 needs a scenario: a path, as in scenario="plant.toml", or a Scenario')
        loaded = load_scenario(scenario)
        self._unscaled = loaded if requirements is None else loaded.with_requirements(requirements)
        self.scenario: Scenario = self._unscaled if load is None else self._unscaled.at_load(load)
        self.n_users = loaded.n_users
        self.deficits = deficits
        self.load = load
        self.reward = reward
        self.observation_size = self.n_users * len(self.channels)
        self.reward_function = reward if callable(reward) else None
        costs = _REWARDS["deficit" if callable(reward) else reward]
        meters = _meters(loaded.system) if LAST_WORK in self.channels else np.zeros(0, METER)
        self.ledger = Ledger(to_ticks(self.scenario.requirements), _FLOORS[deficits], *costs, meters)

    @property
    def channels(self) -> Channels:
        return channels_of(self.observation)

    @cached_property
    def places(self) -> IntArray:
        """Of an observation's entries, in a state."""
        return places_of(self.channels, self.n_users)

    def simulator(self) -> Simulator:
        system = self.scenario.system
        return Simulator(server_of(system), len(system.carried_at_start()), books_of(system), self.ledger, self.places)

    def at_load(self, load: float) -> Self:
        return self._asking(self._unscaled.at_load(load), load)

    def unscaled(self) -> Self:
        return self._asking(self._unscaled, None)

    def _asking(self, scenario: Scenario, load: float | None) -> Self:
        scaled = copy(self)
        scaled.scenario, scaled.load = scenario, load
        scaled.ledger = self.ledger._replace(requirements=to_ticks(scaled.scenario.requirements))
        return scaled

    def observation_space(self) -> "Box[np.float64]":
        # The bounds are infinite because deficits are: finite stand-ins would be wrong for some horizon.
        low = np.zeros(self.observation_size)
        channel_in(low, DEFICITS, self.n_users, self.channels)[:] = self.ledger.floor
        if jobs := self.scenario.system.jobs:
            for channel in {TIME_LEFT, SECOND_TIME_LEFT} & set(self.channels):
                stay_late = [flow.timing.late_jobs_stay for flow in jobs.flows]
                channel_in(low, channel, self.n_users, self.channels)[stay_late] = -np.inf
        return Box(low, np.full(len(low), np.inf), dtype=np.float64)

    def start(self, options: Mapping[str, Any] | None, batch: tuple[int, ...] = ()) -> FloatArray:
        """The state, or a batch of them, that `reset(options=...)` asks for."""
        n, options = self.n_users, options or {}
        for key in options:
            check_choice("reset option", key, ("deficits", "reset_mask"))
        state = blank_states(n, batch, self.scenario.system.carried_at_start())
        for channel in (TIME_LEFT, NEXT_RELEASE):
            channel_in(state, channel, n)[:] = self.scenario.system.period
        given = options.get("deficits")
        deficits = np.zeros(n) if given is None else finite_array("starting deficits", given)
        if deficits.shape not in ((n,), (*batch, n)):
            raise InputError(f"starting deficits need one entry for each of {n} users; got shape {deficits.shape}")
        if deficits.min() < self.ledger.floor:
            raise InputError('starting deficits must not be negative, unless deficits="signed"')
        if (greatest := np.abs(deficits).max()) > MAX_START:
            raise LimitError(f"a starting deficit is {told_apart(greatest, MAX_START)}; the limit is {MAX_START:,.0f}")
        channel_in(state, DEFICITS, n)[:] = to_ticks(deficits)
        return state

    def restored(self, states: FloatArray) -> FloatArray:
        """A state, or a batch of them, that this or an earlier release stored."""
        return restored_states(upgraded(states, self.scenario.system.jobs), self.start(None), self.n_users)

    def endings(self, states: FloatArray) -> FloatArray:
        """A view of the endings of the last period of a state, or of a batch. Without jobs it is empty."""
        jobs = self.scenario.system.jobs
        return states[..., -jobs.carried_size :][..., : jobs.layout.endings_size] if jobs else states[..., :0]

    def job_info(self, states: FloatArray) -> dict[str, IntArray]:
        """What jobs add to `info`: how many of each user's ended in the last period."""
        jobs = self.scenario.system.jobs
        return {"jobs": jobs.queues_in(states[..., -jobs.carried_size :])["ended"].astype(np.int64)} if jobs else {}

    def custom_reward(self, before: FloatArray, after: FloatArray, payoffs: FloatArray, failures: BoolArray) -> float:
        """The user's reward for going from one state to another."""
        assert self.reward_function is not None
        old, new = (deficits_in(state, self.n_users) for state in (before, after))
        value = self.reward_function(old, new, payoffs.copy(), failures.copy())
        if (reward := finite_array("the reward function's result", value)).ndim:
            raise InputError(f"the reward function must return one number, not {value!r:.60}")
        return float(reward)


def _meters(system: System) -> Records:
    users, means = system.mean_work()
    totals = np.bincount(users, means, system.n_users) * (system.jobs.rates if system.jobs else 1)
    if not np.isfinite(totals).all():
        raise InputError(
            f'user "{system.names[np.isfinite(totals).argmin()]}" has a workload with no finite mean, so its work '
            'cannot be shown relative to that, as observation="workloads" and the agents that use it need'
        )
    rows = [(i, user, 1 / totals[user], i > 0 and users[i - 1] == user) for i, user in enumerate(users) if totals[user]]
    return np.array(rows, METER)
