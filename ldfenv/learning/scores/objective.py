"""What the trainer rewards, and where its episodes start."""

from dataclasses import dataclass

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ldfenv.simulator.channels import DEFICITS, SINCE_FAILURE, Channels
from ldfenv.simulator.state import channel_in
from ldfenv.support.arrays import BoolArray, FloatArray

_KNEE = 20.0  # in units of payoff: where the potential turns from quadratic to linear
_ORDINARY, _FARTHEST = 8.0, 5_000.0  # the largest starting deficit of ordinary and of recovery episodes


@dataclass(frozen=True)
class Objective:
    """The env's "drift" and "clustering" rewards, in units of payoff and bounded at large deficits."""

    n_users: int
    unit: float
    level_cost: float
    repeat_cost: float
    channels: Channels  # of the observations

    def _failed(self, observations: FloatArray) -> BoolArray:
        return channel_in(observations, SINCE_FAILURE, self.n_users, self.channels) == 0

    def _length(self, observations: FloatArray, at_zero: float) -> FloatArray:
        deficits = channel_in(observations, DEFICITS, self.n_users) / self.unit
        return np.sqrt(at_zero**2 + np.einsum("ij,ij->i", deficits, deficits))

    def reward(self, before: FloatArray, after: FloatArray) -> FloatArray:
        old, new = self._length(before, _KNEE), self._length(after, _KNEE)
        repeats = (self._failed(before) & self._failed(after)).sum(axis=1) if SINCE_FAILURE in self.channels else 0
        total = np.einsum("ij->i", channel_in(after, DEFICITS, self.n_users)) / self.unit
        # Both costs fade as the potential flattens, so that far from 0 nothing outweighs getting back.
        return _KNEE * (old - new - (self.level_cost * total + self.repeat_cost * repeats) / old)

    def stakes(self, observations: FloatArray) -> FloatArray:
        """Roughly how much more a unit of payoff matters here than at everyday deficits."""
        return np.maximum(
            _KNEE * self._length(observations, 0) / self._length(observations, _KNEE) / self.n_users**0.5 / 3, 1
        )

    def starts(self, count: int, recovering: int, rng: np.random.Generator) -> FloatArray:
        """Deficits spread evenly, unevenly or over a few users. The first `recovering` rows are large."""
        n = self.n_users
        sizes = rng.uniform(0, _ORDINARY, (count, 1)) * (rng.random((count, 1)) < 0.3)
        sizes[:recovering] = np.exp(rng.uniform(np.log(_ORDINARY), np.log(_FARTHEST), (recovering, 1)))
        shares = rng.random((count, n)) ** rng.choice([0, 0.2, 1, 3], (count, 1))
        debtors = np.where(rng.random((count, 1)) < 0.6, n, (n + 1) ** rng.random((count, 1)) - 1)
        return np.rint(sizes * shares * (rng.random((count, n)).argsort(axis=1) < debtors)) * self.unit


class Rewarded(VecEnvWrapper):
    """Gives an objective's rewards in place of the env's. Its episodes must never be truncated."""

    def __init__(self, venv: VecEnv, objective: Objective) -> None:
        super().__init__(venv)
        self._objective, self._before = objective, np.zeros(0)

    def reset(self) -> np.ndarray:
        self._before = np.asarray(self.venv.reset())
        return self._before

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, dones, infos = self.venv.step_wait()
        before, self._before = self._before, np.asarray(observations)
        return observations, self._objective.reward(before, self._before).astype(np.float32), dones, infos
