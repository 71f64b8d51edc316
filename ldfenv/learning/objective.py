"""What the trainer rewards, and where its episodes start."""

from dataclasses import dataclass

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ldfenv.support.arrays import FloatArray

_KNEE = 30.0  # in units of payoff: where the potential turns from quadratic to linear
_FARTHEST = 3_000.0


@dataclass(frozen=True)
class Objective:
    """Reward the fall of a potential: the total deficit, plus `drift` times a term that evens deficits out.

    Under discounting this ranks policies as a cost equal to the potential would, but it stays bounded at any
    deficit, so one network can learn both everyday play and recovery.
    """

    n_users: int
    unit: float
    drift: float
    repeat_cost: float

    def _potential(self, observations: FloatArray) -> FloatArray:
        deficits = observations[:, : self.n_users] / self.unit
        radius = np.sqrt(_KNEE**2 + np.einsum("ij,ij->i", deficits, deficits))
        return np.einsum("ij->i", deficits) + self.drift * _KNEE * radius

    def reward(self, before: FloatArray, after: FloatArray) -> FloatArray:
        n = self.n_users
        repeats = ((before[:, n:] == 0) & (after[:, n:] == 0)).sum(axis=1) if before.shape[1] > n else 0
        return self._potential(before) - self._potential(after) - self.repeat_cost * repeats

    def stakes(self, observations: FloatArray) -> FloatArray:
        """How much more a unit of payoff matters here than at zero deficit."""
        length = np.linalg.norm(observations[:, : self.n_users], axis=1) / self.unit
        return 1 + self.drift * _KNEE * length / np.hypot(_KNEE, length) / np.sqrt(self.n_users)

    def starts(self, count: int, large_share: float, rng: np.random.Generator) -> FloatArray:
        """Mostly no deficit; else up to thousands, spread evenly, unevenly or over a few users."""
        n = self.n_users
        sizes = np.exp(rng.uniform(0, np.log(_FARTHEST), (count, 1))) * (rng.random((count, 1)) < large_share)
        shares = rng.random((count, n)) ** rng.choice([0, 0.2, 1, 3], (count, 1))
        owing = rng.random((count, n)).argsort(axis=1) < np.where(rng.random((count, 1)) < 0.5, n, n ** rng.random((count, 1)))
        return np.rint(sizes * shares * owing) * self.unit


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
