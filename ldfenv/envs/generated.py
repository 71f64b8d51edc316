"""The env that draws a new system at each reset."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Never

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit

from ldfenv.envs.options import RewardFunction
from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.viewer import METADATA
from ldfenv.scenarios import Scenario, generate_scenario
from ldfenv.scenarios.generator import FAMILIES
from ldfenv.scenarios.traits import Traits, describe
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import check_choice, refuse_options, whole_number

_OPTIONS = ("users", "describe", "families", "deficits", "reward", "observation", "render_mode")
_FIRST_SEED = 2**32  # smaller ones are left to people, and to the benchmark's unseen systems


def described(scenario: Scenario) -> FloatArray:
    """What `describe=True` appends to an observation: each trait of `Traits` in turn, for every user."""
    return np.concatenate(describe(scenario)[0])


class GeneratedEnv(gym.Env[FloatArray, IntArray]):
    """`SchedulingEnv` on a new generated system in each episode, for training one policy for many systems.

    `env.scenario` is the episode's. `reset(options={"system": 17})` picks that seed's in place of a random one.

    Arguments:
        users: How many every system has.
        describe: Appends twelve traits of each user to the observation, as docs/generalist.md lists them.
        families: Those to draw from; by default all five.
        deficits, reward, observation, render_mode: As for `SchedulingEnv`.
    """

    metadata = METADATA

    def __init__(
        self,
        users: int = 8,
        render_mode: str | None = None,
        *,
        describe: bool = False,
        families: Sequence[str] = tuple(FAMILIES),
        deficits: str = "truncated",
        reward: str | RewardFunction = "deficit",
        observation: str = "deficits",
        **unknown: Never,
    ) -> None:
        refuse_options("env", unknown, _OPTIONS)
        families = [families] if isinstance(families, str) else list(families)
        for family in families or [None]:  # type: ignore[list-item]
            check_choice("family", family, FAMILIES)
        self._users, self._describes = whole_number("users", users, 2), bool(describe)
        self._families, self.render_mode = [list(FAMILIES).index(family) for family in families], render_mode
        self._make = partial(
            SchedulingEnv, render_mode=render_mode, deficits=deficits, reward=reward, observation=observation
        )
        self._env, self._started = self._make(generate_scenario(_FIRST_SEED, users)), False
        self._traits, self.options = np.zeros(len(Traits._fields) * users * self._describes), self._env.options
        low = np.concatenate([self._env.observation_space.low, self._traits - np.inf])  # type: ignore[attr-defined]
        self.observation_space, self.action_space = Box(low, np.inf, dtype=np.float64), self._env.action_space

    @property
    def scenario(self) -> Scenario:
        return self._env.scenario

    @property
    def current_deficits(self) -> FloatArray:
        return self._env.current_deficits

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        rest = dict(options or {})
        asked = rest.pop("system", None)
        chosen = None if asked is None else generate_scenario(asked, self._users)
        self._env.check_start(rest)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        block, family, workloads = self.np_random.integers(
            [_FIRST_SEED, 0, 0], [2**60, len(self._families), 2**63]
        ).tolist()
        self._env.close()
        self._env = self._make(chosen or generate_scenario(block * len(FAMILIES) + self._families[family], self._users))
        self._traits, self._started = described(self.scenario) if self._describes else self._traits, True
        observation, info = self._env.reset(seed=workloads, options=rest)
        return np.concatenate([observation, self._traits]), info

    def step(self, action: IntArray) -> tuple[FloatArray, float, bool, bool, dict[str, Any]]:
        observation, *rest = self._env.step(action)
        return (np.concatenate([observation, self._traits]) if self._describes else observation, *rest)  # type: ignore[return-value]

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()


def generated_vector_env(
    num_envs: int = 1,
    *,
    max_episode_steps: int | None = 1000,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **options: Any,
) -> SyncVectorEnv:
    """Each sub-env has a system of its own, so they step one after another. It takes `GeneratedEnv`'s options."""
    if not isinstance(autoreset_mode, AutoresetMode):
        check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
    limit = None if max_episode_steps in (None, -1) else whole_number("max_episode_steps", max_episode_steps, 1)

    def make() -> gym.Env[FloatArray, IntArray]:
        return TimeLimit(GeneratedEnv(**options), limit) if limit else GeneratedEnv(**options)

    return SyncVectorEnv([make] * whole_number("num_envs", num_envs, 1, 16_384), autoreset_mode=autoreset_mode)
