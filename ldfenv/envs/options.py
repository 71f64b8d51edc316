"""The options that every env takes, checked once."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ldfenv.envs.dynamics import NO_FAILURE_YET, Ledger
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, to_ticks
from ldfenv.support.errors import InputError, LimitError, check_choice, finite_array

RewardFunction = Callable[[FloatArray, FloatArray, FloatArray, BoolArray], float]

MAX_START = 1e9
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
        observation: str = "deficits",
        **unknown: Any,
    ) -> None:
        for key in unknown:
            check_choice(
                "env option",
                key,
                ["scenario", "deficits", "load", "requirements", "reward", "observation", "render_mode"],
            )
        check_choice("kind of deficits", deficits, _FLOORS)
        check_choice("observation", observation, ("deficits", "history"))
        if not callable(reward):
            check_choice("reward", reward, _REWARDS)
        if scenario is None:
            raise InputError('ldfenv/Custom-v0 needs a scenario: a path, as in scenario="plant.toml", or a Scenario')
        self.scenario: Scenario = load_scenario(scenario)
        if requirements is not None:
            self.scenario = self.scenario.with_requirements(requirements)
        if load is not None:
            self.scenario = self.scenario.at_load(load)
        self.n_users = self.scenario.n_users
        self.observation_size = self.n_users * (2 if observation == "history" else 1)
        self.reward_function = reward if callable(reward) else None
        costs = _REWARDS["deficit" if callable(reward) else reward]
        self.ledger = Ledger(to_ticks(self.scenario.requirements), _FLOORS[deficits], *costs)

    def observation_space(self) -> Box[np.float64]:
        # The bounds are infinite because deficits are: finite stand-ins would be wrong for some horizon.
        low = np.where(np.arange(self.observation_size) < self.n_users, self.ledger.floor, 0.0)
        return Box(low, np.full(len(low), np.inf), dtype=np.float64)

    def start(self, options: Mapping[str, Any] | None, batch: tuple[int, ...] = ()) -> FloatArray:
        """The state, or a batch of them, that `reset(options=...)` asks for."""
        n, options = self.n_users, options or {}
        for key in options:
            check_choice("reset option", key, ("deficits", "reset_mask"))
        state = np.full((*batch, 2 * n), NO_FAILURE_YET)
        given = options.get("deficits")
        deficits = np.zeros(n) if given is None else finite_array("starting deficits", given)
        if deficits.shape not in ((n,), (*batch, n)):
            raise InputError(f"starting deficits need one entry for each of {n} users; got shape {deficits.shape}")
        if deficits.min() < self.ledger.floor:
            raise InputError('starting deficits must not be negative, unless deficits="signed"')
        if np.abs(deficits).max() > MAX_START:
            raise LimitError(f"a starting deficit is {np.abs(deficits).max():g}; the limit is {MAX_START:g}")
        state[..., :n] = to_ticks(deficits)
        return state

    def custom_reward(self, before: FloatArray, after: FloatArray, payoffs: FloatArray, failures: BoolArray) -> float:
        """The user's reward for going from one state to another."""
        assert self.reward_function is not None
        n = self.n_users
        value = self.reward_function(before[:n] / TICKS, after[:n] / TICKS, payoffs.copy(), failures.copy())
        if (reward := finite_array("the reward function's result", value)).ndim:
            raise InputError(f"the reward function must return one number, not {value!r:.60}")
        return float(reward)
