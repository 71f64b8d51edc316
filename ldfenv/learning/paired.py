"""Advantages with the luck of the workloads taken out."""

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from ldfenv.envs.dynamics import settle_each
from ldfenv.envs.options import Options
from ldfenv.learning.objective import Objective
from ldfenv.learning.settings import Settings
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray, to_ticks
from ldfenv.systems.streams import workload_stream

_CHUNK = 4_096


class PairedAdvantages(BaseCallback):
    """After each rollout, judge every action against a rival drawn from the same policy, on the same workloads.

    Workloads move the reward far more than the choice between two good priorities does, and that noise
    cancels in the pair. The rival does not depend on the action, so the gradient stays that of the one-step
    advantage. The critic still learns from the rollout's own returns.
    """

    def __init__(self, options: Options, objective: Objective, settings: Settings, seed: int, temperature: float) -> None:
        super().__init__()
        self._options, self._objective, self._settings = options, objective, settings
        self._stream, self._temperature = workload_stream(seed), temperature

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        assert isinstance(self.model, OnPolicyAlgorithm)
        buffer = self.model.rollout_buffer
        size = buffer.advantages.size
        observations = buffer.observations.reshape(size, -1).astype(np.float64)
        actions, log_chances = buffer.actions.reshape(size, -1).astype(np.int64), buffer.log_probs.ravel()
        chunks = (slice(start, start + _CHUNK) for start in range(0, size, _CHUNK))
        with torch.no_grad():
            found = [self._advantages(observations[rows], actions[rows], log_chances[rows]) for rows in chunks]
        buffer.advantages[:] = np.concatenate(found).reshape(buffer.advantages.shape)

    def _advantages(self, observations: FloatArray, actions: IntArray, log_chances: np.ndarray) -> FloatArray:
        system, pairs = self._options.scenario.system, self._settings.pairs
        distribution = self.model.policy.get_distribution(torch.from_numpy(observations))  # type: ignore[operator]
        # The difference in log-probability is the entropy bonus, paired in the same way.
        advantages = np.zeros(len(actions))
        for _ in range(pairs):
            rivals = distribution.sample()
            surprise = distribution.log_prob(rivals).numpy() - log_chances
            workloads = system.sampler.draw(self._stream, len(actions))
            ours, theirs = system.play(workloads, actions), system.play(workloads, rivals.numpy())
            rows = np.flatnonzero(((ours[0] != theirs[0]) | (ours[1] != theirs[1])).any(axis=1))
            worths = [self._worth(observations[rows], payoffs[rows], failures[rows]) for payoffs, failures in (ours, theirs)]
            advantages[rows] += (worths[0] - worths[1]) / self._objective.stakes(observations[rows])
            advantages += self._temperature * surprise
        return advantages / pairs

    def _worth(self, before: FloatArray, payoffs: FloatArray, failures: BoolArray) -> FloatArray:
        """The reward of a period that ends like this, plus the critic's value of where it leads."""
        count, n = payoffs.shape
        states, after = np.ones((count, 2 * n)), np.empty_like(before)
        states[:, :n], states[:, n : before.shape[1]] = to_ticks(before[:, :n]), before[:, n:]
        settle_each(self._options.ledger, states, np.ones(count, np.bool_), payoffs, failures, after, np.empty(count))
        values = self.model.policy.predict_values(torch.from_numpy(after)).numpy()[:, 0]  # type: ignore[operator]
        return self._objective.reward(before, after) + self._settings.discount * values
