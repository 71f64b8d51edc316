"""Observations on a scale that suits a neural network, and that stays the same however far deficits grow."""

import math
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ldfenv.envs.configured import Fact
from ldfenv.envs.wrappers.actions import IndexActions, ScoreActions, VectorIndexActions, VectorScoreActions
from ldfenv.envs.wrappers.described import DescribedUsers
from ldfenv.envs.wrappers.own_env import ObservationCheck, own_env_under
from ldfenv.envs.wrappers.urgency import UrgencyActions, VectorUrgencyActions
from ldfenv.envs.wrappers.weights import VectorWeightActions, WeightActions
from ldfenv.envs.wrapping import chain
from ldfenv.scenarios.job_traits import trait_names
from ldfenv.simulator.channels import DEFICITS, TIME_LEFT, channels_of, names_of
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.compiling.jit import helper, kernel
from ldfenv.support.errors import InputError

_MAY_LIE_UNDER = (
    DescribedUsers,
    *(ScoreActions, IndexActions, WeightActions, UrgencyActions),
    *(VectorScoreActions, VectorIndexActions, VectorWeightActions, VectorUrgencyActions),
)
_OF_A_JOB = TIME_LEFT, "speed", "work_left"
_SHORT_SUM = 7  # NumPy adds up to so many numbers one after another
_NO_TOTALS, _NO_LOGS = np.zeros(0), np.zeros((0, 0))


def _traits_in(env: Any) -> tuple[str, ...]:
    """The names of those that its observations end with, if any."""
    layers = [*chain(env), getattr(env.unwrapped, "episode_env", None)]
    is_described = any(type(layer) is DescribedUsers for layer in layers)
    return trait_names(env.unwrapped.scenario.system) if is_described else ()


class _Scaler:
    """For one observation or a batch."""

    _check: ObservationCheck | None = None  # on the class, since earlier releases' pickles lack it

    def __init__(self, env: Any, wrapper: str) -> None:
        bare = own_env_under(env, wrapper, _MAY_LIE_UNDER)
        self._check = ObservationCheck.if_needed(env, wrapper, _MAY_LIE_UNDER)
        self._n = bare.requirements.shape[-1]
        self._channels = channels_of(bare.options["observation"])
        self._shows_jobs = set(_OF_A_JOB) <= set(self._channels)
        shape = getattr(env, "single_observation_space", env.observation_space).shape
        if shape != (self._n * (len(self._channels) + len(_traits_in(env))),):
            raise InputError(f"{wrapper} needs observations that hold channels and traits, and nothing else")
        self.space = Box(-np.inf, np.inf, (shape[0] + self._n * self._shows_jobs + 1,), np.float32)

    def names(self, env: Any) -> list[str]:
        channels = [f"{'relative' if name == DEFICITS else 'log'}_{name}" for name in self._channels]
        if self._shows_jobs:
            channels.append("can_finish")
        return [*names_of([*channels, *_traits_in(env)], self._n), "inverse_mean_deficit"]

    def check(self, observation: FloatArray, env: Any) -> None:
        """Refuse the observation that `env` has just given, if a user's wrapper has changed it."""
        if self._check is not None:
            self._check(observation, env.unwrapped)

    def scaled(self, observation: FloatArray) -> Any:
        if observation.shape[-1] != self._size:
            raise InputError(f"an observation to scale needs {self._size} entries; got shape {observation.shape}")
        rows = np.ascontiguousarray(observation, np.float64).reshape(-1, self._size)
        # NumPy takes the logarithms and the long sums, since a kernel would round them in another way.
        totals, logs = _NO_TOTALS, _NO_LOGS
        if self._n > _SHORT_SUM:
            totals = np.maximum(rows[:, : self._n], 0.0).sum(axis=1)
        if len(self._channels) > 1:
            logs = np.abs(rows[:, self._n : self._n * len(self._channels)])
            np.log1p(logs, out=logs)
        scaled = np.empty((len(rows), self.space.shape[0]), np.float32)
        _scale_each(rows, self._n, totals, logs, self._job_starts, scaled)
        return scaled.reshape(*observation.shape[:-1], scaled.shape[1])

    @cached_property
    def _size(self) -> int:
        """Of an observation before it is scaled."""
        return self.space.shape[0] - self._n * self._shows_jobs - 1

    @cached_property
    def _job_starts(self) -> IntArray:
        """Where an observation has each channel of `_OF_A_JOB`. It is empty unless they are all shown."""
        return np.array([self._n * self._channels.index(name) for name in _OF_A_JOB if self._shows_jobs], np.int64)


@kernel
def _scale_each(
    rows: FloatArray, n: int, totals: FloatArray, logs: FloatArray, job_starts: IntArray, scaled: NDArray[np.float32]
) -> None:
    """`totals` are of the positive deficits, if given. `logs` are `log(1 + |value|)` of the other channels."""
    first_trait = n + logs.shape[1]
    for row in range(len(rows)):
        seen, shown = rows[row], scaled[row]
        mean = (totals[row] if len(totals) else _positive_total(seen[:n])) / n
        for user in range(np.uint64(n)):  # unsigned, which spares Numba's test for negative indices
            shown[user] = 2 * (max(0.0, seen[user]) - mean) / (mean + 0.5)  # in this order, -0.0 gives 0.0
        others, shown = seen[n:], shown[n:]
        for i in range(np.uint64(logs.shape[1])):
            shown[i] = math.copysign(logs[row, i], others[i])
        shown = shown[logs.shape[1] :]
        if len(job_starts):
            time_left, speed, work_left = seen[job_starts[0] :], seen[job_starts[1] :], seen[job_starts[2] :]
            for user in range(np.uint64(n)):
                spare_work = time_left[user] * speed[user] - work_left[user]
                shown[user] = int(spare_work > 0) - int(spare_work < 0)
            shown = shown[n:]
        for i in range(len(seen) - first_trait):
            shown[i] = seen[first_trait + i]
        shown[-1] = 1 / (1 + mean)


@helper
def _positive_total(deficits: FloatArray) -> float:
    total = 0.0
    for deficit in deficits:
        total += max(deficit, 0.0)
    return total


class ScaledObservations(gym.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Fixed scaling, with no statistics to keep. With X the positive deficits and m their mean, it shows in turn

    - `2 (X - m) / (m + 0.5)` for each user, which says who is behind, at any size of deficit;
    - `log(1 + value)` for the other channels, and `-log(1 - value)` for the time left of a job that is late;
    - where those describe jobs, whether each user's can still finish at its present speed: 1, -1, or 0 with no job.
      Work that is not known counts as none, so such a job shows 1 unless its speed is 0;
    - any traits of the users, as they are;
    - `1 / (1 + m)`.

    `observation_names` names each entry.

    Arguments:
        env: One of ldfenv's envs, under no wrapper that changes its observations.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._scaler = _Scaler(env, "ScaledObservations")
        self.observation_space = self._scaler.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._scaler.check(observation, self.env)
        return self.observation(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._scaler.check(observation, self.env)
        return self.observation(observation), reward, terminated, truncated, info

    def observation(self, observation: FloatArray) -> Any:
        return self._scaler.scaled(observation)

    @Fact
    def observation_names(self) -> list[str]:
        """The name of each entry of an observation."""
        return self._scaler.names(self.env)


class VectorScaledObservations(VectorWrapper):
    """`ScaledObservations` for a vector env, in any mode of reset.

    Arguments:
        env: ldfenv's own vector env, under no wrapper that changes its observations.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._scaler = _Scaler(env, "VectorScaledObservations")
        self.single_observation_space = self._scaler.space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._scaler.check(observations, self.env)
        return self._scaler.scaled(observations), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        self._scaler.check(observations, self.env)
        for row in np.flatnonzero(infos.get("_final_obs", ())):
            infos["final_obs"][row] = self._scaler.scaled(infos["final_obs"][row])
        return self._scaler.scaled(observations), rewards, terminated, truncated, infos

    @Fact
    def observation_names(self) -> list[str]:
        """The name of each entry of a sub-env's observation."""
        return self._scaler.names(self.env)
