"""The env that draws a new system at each reset."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Never

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit

from ldfenv.envs.configured import Fact
from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.viewer import METADATA
from ldfenv.scenarios import Scenario, generate_scenario
from ldfenv.scenarios.generator import FIRST_FAMILIES
from ldfenv.scenarios.traits import Traits, describe
from ldfenv.simulator.channels import ObservationLike
from ldfenv.simulator.options import RewardFunction
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import check_choice, refuse_options, whole_number

_OPTIONS = ("users", "describe", "families", "deficits", "reward", "observation", "render_mode")
_FIRST_SEED = 2**32  # smaller ones are left to people, and to the benchmark's unseen systems


class DescribedUsers(gym.ObservationWrapper[FloatArray, Any, FloatArray], RecordConstructorArgs):
    """Appends the users' traits to the observation: the first trait of every user, then the second, and so on.

    Arguments:
        env: One of ldfenv's single envs.
    """

    def __init__(self, env: gym.Env[FloatArray, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        inner: Any = env.unwrapped
        self._traits = np.zeros(len(Traits._fields) * inner.scenario.n_users)
        low = np.concatenate([env.observation_space.low, self._traits - np.inf])  # type: ignore[attr-defined]
        self.observation_space = Box(low, np.inf, dtype=np.float64)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._traits = np.concatenate(describe(self.unwrapped.scenario)[0])  # type: ignore[attr-defined]
        return self.observation(observation), info

    def observation(self, observation: FloatArray) -> FloatArray:
        return np.concatenate([observation, self._traits])


class GeneratedEnv(gym.Env[FloatArray, IntArray]):
    """`SchedulingEnv` on a new generated system in each episode, for training one policy for many systems.

    `env.scenario` is the episode's. `reset(options={"system": 17})` picks that seed's in place of a random one.

    Arguments:
        users: How many every system has.
        describe: Appends twelve traits of each user to the observation, as `DescribedUsers` does.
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
        families: Sequence[str] = FIRST_FAMILIES,
        deficits: str = "truncated",
        reward: str | RewardFunction = "deficit",
        observation: ObservationLike = "deficits",
        **unknown: Never,
    ) -> None:
        refuse_options("env", unknown, _OPTIONS)
        families = [families] if isinstance(families, str) else list(families)
        for family in families or [None]:  # type: ignore[list-item]
            check_choice("family", family, FIRST_FAMILIES)
        self._users, self._describes = whole_number("users", users, 2), bool(describe)
        self._families, self.render_mode = [FIRST_FAMILIES.index(family) for family in families], render_mode
        self._options: dict[str, Any] = {"deficits": deficits, "reward": reward, "observation": observation}
        self.episode_env = self._make(generate_scenario(_FIRST_SEED, users))
        self.options, self.action_space = self.inner.options, self.inner.action_space
        self.observation_space = self.episode_env.observation_space

    def _make(self, scenario: Scenario) -> gym.Env[FloatArray, IntArray]:
        env = SchedulingEnv(scenario, self.render_mode, **self._options)
        return DescribedUsers(env) if self._describes else env

    @property
    def inner(self) -> Any:
        return self.episode_env.unwrapped

    @property
    def scenario(self) -> Scenario:
        return self.inner.scenario

    @Fact
    def requirements(self) -> FloatArray:
        return self.inner.requirements

    @Fact
    def classes(self) -> IntArray:
        return self.inner.classes

    @property
    def current_deficits(self) -> FloatArray:
        return self.inner.current_deficits

    def _own_observation(self) -> FloatArray:
        return self.inner._own_observation()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        rest = dict(options or {})
        asked = rest.pop("system", None)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        ends = [_FIRST_SEED, 0, 0], [2**60, len(self._families), 2**63]
        block, family, workloads = self.np_random.integers(*ends).tolist()
        system = block * len(FIRST_FAMILIES) + self._families[family] if asked is None else asked
        env = self._make(generate_scenario(system, self._users))
        first = env.reset(seed=workloads, options=rest)
        self.episode_env.close()
        self.episode_env = env
        return first

    def step(self, action: IntArray) -> tuple[FloatArray, Any, bool, bool, dict[str, Any]]:
        return self.episode_env.step(action)

    def render(self) -> Any:
        return self.episode_env.render()

    def close(self) -> None:
        self.episode_env.close()


class GeneratedVectorEnv(SyncVectorEnv):
    """Many copies of `GeneratedEnv`. Each has a system of its own, so they step in turn.

    Arguments:
        num_envs: How many.
        max_episode_steps: Periods until truncation; None or -1 for no limit.
        autoreset_mode: Any of Gymnasium's three.
        **options: Those of `GeneratedEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **options: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        limit = None if max_episode_steps in (None, -1) else whole_number("max_episode_steps", max_episode_steps, 1)
        makers = [partial(_limited, limit, options)] * whole_number("num_envs", num_envs, 1, 16_384)
        super().__init__(makers, autoreset_mode=autoreset_mode)


def _limited(limit: int | None, options: dict[str, Any]) -> gym.Env[FloatArray, IntArray]:
    env = GeneratedEnv(**options)
    env.metadata = dict(METADATA)  # the vector env writes its mode of reset here
    return TimeLimit(env, limit) if limit else env
