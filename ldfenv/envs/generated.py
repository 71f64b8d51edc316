"""The env that draws a new system at each reset."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Never

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit

from ldfenv.envs.configured import Fact
from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.viewer import METADATA
from ldfenv.envs.wrappers.described import DescribedUsers
from ldfenv.envs.wrappers.names import names_shown_by
from ldfenv.scenarios import Scenario, generate_scenario
from ldfenv.scenarios.generator import FIRST_FAMILIES
from ldfenv.scenarios.job_generator import JOB_FAMILIES
from ldfenv.simulator.channels import ObservationLike
from ldfenv.simulator.options import RewardFunction
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import check_choice, refuse_options, whole_number

_OPTIONS = ("users", "describe", "jobs", "families", "deficits", "reward", "observation", "render_mode")
_FIRST_SEED = 2**32  # smaller ones are left to people, and to the benchmark's unseen systems


class GeneratedEnv(gym.Env[FloatArray, IntArray]):
    """`SchedulingEnv` on a new generated system in each episode, for training one policy for many systems.

    `env.scenario` is the episode's. `reset(options={"system": 17})` picks that seed's in place of a random one.

    Arguments:
        users: How many every system has.
        describe: Appends each user's traits to the observation, as `DescribedUsers` does.
        jobs: Draws systems with jobs. Each takes about a second to make, so make the episodes long.
        families: Those to draw from; by default all five, or with jobs "loops", "frames" and "requests".
        deficits, reward, observation, render_mode: As for `SchedulingEnv`.
    """

    metadata = METADATA
    _jobs = False  # on the class, since earlier releases' pickles lack it

    def __init__(
        self,
        users: int = 8,
        render_mode: str | None = None,
        *,
        describe: bool = False,
        jobs: bool = False,
        families: Sequence[str] | None = None,
        deficits: str = "truncated",
        reward: str | RewardFunction = "deficit",
        observation: ObservationLike = "deficits",
        **unknown: Never,
    ) -> None:
        refuse_options("env", unknown, _OPTIONS)
        self._jobs = bool(jobs)
        known = self._all_families
        families = [families] if isinstance(families, str) else list(known if families is None else families)
        for family in families or [None]:  # type: ignore[list-item]
            check_choice("family", family, known)
        self._users, self._describes = whole_number("users", users, 2), bool(describe)
        self._families, self.render_mode = [known.index(family) for family in families], render_mode
        self._options: dict[str, Any] = {"deficits": deficits, "reward": reward, "observation": observation}
        self.episode_env = self._make(generate_scenario(_FIRST_SEED, users, jobs=self._jobs))
        self.options, self.action_space = self.inner.options, self.inner.action_space
        self.observation_space = self.episode_env.observation_space

    def _make(self, scenario: Scenario) -> gym.Env[FloatArray, IntArray]:
        env = SchedulingEnv(scenario, self.render_mode, **self._options)
        return DescribedUsers(env) if self._describes else env

    @property
    def _all_families(self) -> Sequence[str]:
        return JOB_FAMILIES if self._jobs else FIRST_FAMILIES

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

    @Fact
    def observation_names(self) -> list[str]:
        return names_shown_by(self.episode_env)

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
        system = block * len(self._all_families) + self._families[family] if asked is None else asked
        env = self._make(generate_scenario(system, self._users, jobs=self._jobs))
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

    @Fact
    def observation_names(self) -> list[str]:
        """The name of each entry of a sub-env's observation."""
        return names_shown_by(self.envs[0])


def _limited(limit: int | None, options: dict[str, Any]) -> gym.Env[FloatArray, IntArray]:
    env = GeneratedEnv(**options)
    env.metadata = dict(METADATA)  # the vector env writes its mode of reset here
    return TimeLimit(env, limit) if limit else env
