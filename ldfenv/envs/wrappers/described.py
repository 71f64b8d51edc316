"""Observations that also say who the users are."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs

from ldfenv.envs.configured import Fact
from ldfenv.envs.wrappers.names import names_shown_by
from ldfenv.scenarios.job_traits import trait_names, trait_rows
from ldfenv.simulator.channels import names_of
from ldfenv.support.arrays import FloatArray


class DescribedUsers(gym.ObservationWrapper[FloatArray, Any, FloatArray], RecordConstructorArgs):
    """Appends the users' traits to the observation: the first trait of every user, then the second, and so on.

    A user has twelve, and seven more on its timing if the system has jobs. `observation_names` lists them.

    Payoffs are in units of the user's greatest, and the means come from a short simulation. By row, the traits are:

    - 0: its requirement.
    - 1 and 2: its mean payoff when it goes first, and when it goes last.
    - 3: its requirement, less its mean payoff under random priorities.
    - 4: its price, which is what the others lose for each unit that it gains by going first. It is the log, less the
      users' mean.
    - 5 to 7: its work. The log of the mean, less the users' mean; the SD over the mean; and the lag-1 correlation.
    - 8 to 11: the same for all users. The log of their number over 8; row 3's mean, weighted by price; 1 less the
      inverse of the number of cores; and whether switches cost time.
    - 12 to 14, with jobs: the logs of its mean gap, its deadline, and the time that its mean job takes, all in periods.
    - 15 to 18: whether its work is known; the SD over the mean, of its gaps and of its speed; and whether its jobs can
      be preempted.

    Arguments:
        env: One of ldfenv's single envs.
    """

    def __init__(self, env: gym.Env[FloatArray, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        inner: Any = env.unwrapped
        self._traits = np.zeros(len(trait_names(inner.scenario.system)) * inner.scenario.n_users)
        low = np.concatenate([env.observation_space.low, self._traits - np.inf])  # type: ignore[attr-defined]
        self.observation_space = Box(low, np.inf, dtype=np.float64)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._traits = trait_rows(self.unwrapped.scenario).ravel()  # type: ignore[attr-defined]
        return self.observation(observation), info

    def observation(self, observation: FloatArray) -> FloatArray:
        return np.concatenate([observation, self._traits])

    @Fact
    def observation_names(self) -> list[str]:
        """The name of each entry of an observation."""
        system = self.unwrapped.scenario.system  # type: ignore[attr-defined]
        return names_shown_by(self.env) + names_of(trait_names(system), system.n_users)
