"""The single env."""

from collections.abc import Sequence
from typing import Any, Never

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ldfenv.envs.dynamics import step_one
from ldfenv.envs.options import OPTION_NAMES, Configured, Options, RewardFunction
from ldfenv.envs.spaces import Permutation
from ldfenv.envs.state import observations_of
from ldfenv.envs.stray_options import take_stray_options
from ldfenv.envs.viewer import METADATA, Viewer
from ldfenv.scenarios import ScenarioLike
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import refuse_options
from ldfenv.support.jit import runner, specialised
from ldfenv.systems.priorities import ANY_PRIORITY, as_priorities
from ldfenv.systems.streams import stream_from

_INT64, _BOOL = np.dtype(np.int64), np.dtype(np.bool_)
_ndarray, _empty = np.ndarray, np.empty  # `step` is short enough for attribute look-ups to show


class SchedulingEnv(Configured, gym.Env[FloatArray, IntArray]):
    """Soft real-time users who share resources. Each period, the agent picks their priority.

    Action: a `Permutation` of the users, `action[0]` served first. Anything else raises `InputError`, and
    changes nothing.

    Observation: each user's deficit, float64 and unclipped. After a period it has risen by the user's
    requirement and fallen by its payoff.

    Reward: minus the sum of the positive deficits after the period. `info["payoff"]` and `info["failure"]`
    have one entry for each user; `reset` gives them too, as 0 and False.

    Start and end: deficits start at 0, or at `options={"deficits": [...]}`. An episode never terminates;
    `gym.make` truncates it at 1,000 periods. `set_load` changes the load from the next episode on.

    Arguments:
        scenario: A built-in name, a path or a `Scenario`.
        render_mode: "ansi", "rgb_array" or "human".
        deficits: "truncated" at 0, or "signed", which also tracks excess payoff.
        requirements: Replaces the scenario's.
        load: Scales the requirements to this load.
        reward: "deficit"; "drift", which is minus half the change in the sum of squared positive deficits,
            less a tenth of their sum; "clustering", which is "drift" less 3 for each repeat failure; or a
            function of the deficits before, the deficits after, the payoffs and the failures.
        observation: "deficits"; "history", which appends each user's periods since its last failure (0 just
            after one, and 1 at the start); or "workloads", which also appends each user's total work in the
            last period over its long-run mean (1 at the start).
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        *,
        deficits: str = "truncated",
        load: float | None = None,
        requirements: Sequence[float] | None = None,
        reward: str | RewardFunction = "deficit",
        observation: str = "deficits",
        **unknown: Never,
    ) -> None:
        refuse_options("env", unknown, OPTION_NAMES)
        self._options = self._next_options = Options(
            scenario, deficits=deficits, load=load, requirements=requirements, reward=reward, observation=observation
        )
        self.render_mode = render_mode
        self.observation_space = self._options.observation_space()
        self.action_space = Permutation(self.scenario.n_users)
        self._viewer = None if render_mode is None else Viewer(self.scenario, render_mode)
        self._allocator, self._ledger = self.scenario.system.allocator(), self._options.ledger
        self._shape, self._observation_size = (self.scenario.n_users,), self._options.observation_size
        self._plain = self._viewer is None and self._options.reward_function is None
        self._state = self._options.start(None)
        self._source: np.random.Generator | None = None
        self._stream = np.zeros(1, np.uint64)
        self._workloads, self._row, self._rows = np.zeros((0, 0)), 0, 0
        self._step = self._compile()

    def _compile(self) -> Any:
        reals, flags = np.zeros(2), np.zeros(2, _BOOL)
        fixed = self._allocator, self._ledger, self._state, self._workloads
        return specialised(runner(step_one, self._allocator), *fixed, 0, ANY_PRIORITY, reals, reals, flags)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        take_stray_options(self)
        state = self._options.start(options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if self.np_random is not self._source:  # newly seeded; otherwise the workloads go on where they were
            self._source = self.np_random
            self._stream = self.scenario.system.sampler.start(stream_from(self.np_random))[0]
            self._row = self._rows = 0
        self._state, self._options, self._ledger = state, self._next_options, self._next_options.ledger
        if self._viewer is not None:
            self._viewer.start(state)
        info = {"payoff": np.zeros(self._shape), "failure": np.zeros(self._shape, _BOOL)}
        return observations_of(state, self.scenario.n_users, self._observation_size), info

    def step(self, action: IntArray) -> tuple[FloatArray, float, bool, bool, dict[str, Any]]:
        shape, row = self._shape, self._row
        if type(action) is not _ndarray or action.dtype is not _INT64 or action.shape != shape:
            action = as_priorities(action, shape)
        if row == self._rows:
            row = self._draw_ahead()
        state = self._state if self._plain else self._state.copy()
        observation, payoffs, failures = _empty(self._observation_size), _empty(shape), _empty(shape, _BOOL)
        reward = self._step(
            self._allocator, self._ledger, state, self._workloads, row, action, observation, payoffs, failures
        )
        if reward is None:
            as_priorities(action, shape)  # raises, with the reason
        if not self._plain:
            if self._options.reward_function is not None:
                reward = self._options.custom_reward(self._state, state, payoffs, failures)
            self._state = state
            if self._viewer is not None:
                self._viewer.record(self._workloads[row], action, state, payoffs, failures)
        self._row = row + 1
        return observation, reward, False, False, {"payoff": payoffs, "failure": failures}

    @property
    def current_deficits(self) -> FloatArray:
        return observations_of(self._state, self._shape[0], self._shape[0])

    def _draw_ahead(self) -> int:
        if self._source is None:
            raise ResetNeeded("call reset() before step()")
        sampler = self.scenario.system.sampler
        self._workloads = sampler.draw(self._stream, 1 + 2048 // sampler.size)
        self._row, self._rows = 0, len(self._workloads)
        return 0

    def render(self) -> Any:
        if self._viewer is None:
            gym.logger.warn("render() draws nothing unless the env is made with a render_mode")
            return None
        if self._source is None:
            raise ResetNeeded("call reset() before render()")
        return self._viewer.render()

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_step": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._step = self._compile()
