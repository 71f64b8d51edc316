"""Advantages with the luck of the workloads taken out."""

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from ldfenv.learning.scores.objective import Objective
from ldfenv.learning.settings import Settings
from ldfenv.simulator.ledger import settle_each
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import observations_of, states_of
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.seeds import generator
from ldfenv.systems.streams import workload_stream

_CHUNK = 4_096


class Advantages(BaseCallback):
    """After each rollout, replace PPO's advantages with quieter ones.

    Workloads move the reward far more than the choice between two good priorities does. Pairing cancels that
    noise: it judges each action against a rival from the same policy, on the same workloads. The rival does
    not depend on the action, so the gradient stays that of the one-step advantage. That leans on the critic,
    so it is blended with PPO's own estimate, whose noise replays can average away.
    """

    def __init__(
        self, options: Options, objective: Objective, settings: Settings, seed: int, temperature: float
    ) -> None:
        super().__init__()
        self._options, self._objective, self._settings = options, objective, settings
        self._stream, self._temperature = workload_stream(seed), temperature

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        assert isinstance(self.model, OnPolicyAlgorithm)
        buffer, settings = self.model.rollout_buffer, self._settings
        recovering, ordinary = slice(settings.recovering), slice(settings.recovering, None)
        if settings.recovering:  # far from 0 the best action is the one with the best drift, so the critic is spared
            buffer.advantages[:, recovering] = settings.recovery_weight * self._paired(recovering, 0.0)
            buffer.returns[:, recovering] = buffer.values[:, recovering]
        if settings.replays:
            buffer.advantages[:, ordinary] = self._replayed(ordinary)
            buffer.returns[:, ordinary] = buffer.values[:, ordinary] + buffer.advantages[:, ordinary]
        # The entropy bonus, as a reward for surprising actions.
        buffer.advantages[:, ordinary] += self._temperature * (buffer.log_probs.mean() - buffer.log_probs[:, ordinary])
        if settings.pairing:
            paired = self._paired(ordinary, settings.discount)
            buffer.advantages[:, ordinary] += settings.pairing * (paired - buffer.advantages[:, ordinary])

    def _replayed(self, envs: slice) -> FloatArray:
        """PPO's own estimate, with each one-step error averaged over fresh workloads. Its mean is the same."""
        assert isinstance(self.model, OnPolicyAlgorithm)
        buffer, settings, system = self.model.rollout_buffer, self._settings, self._options.scenario.system
        advantages = np.zeros((len(buffer.values) + 1, buffer.values[:, envs].shape[1]))
        for step in reversed(range(len(buffer.values))):
            actions = np.repeat(buffer.actions[step, envs].astype(np.int64), settings.replays, axis=0)
            payoffs, failures = system.play(system.sampler.draw(self._stream, len(actions)), actions)
            rows, counts = _distinct_outcomes(payoffs, failures, settings.replays)
            owners = rows // settings.replays
            before = buffer.observations[step, envs][owners].astype(np.float64)
            with torch.no_grad():
                worth = self._worth(before, payoffs[rows], failures[rows], settings.discount)
            error = np.bincount(owners, worth * counts) / settings.replays - buffer.values[step, envs]
            advantages[step] = error + settings.discount * settings.gae_lambda * advantages[step + 1]
        return advantages[:-1]

    def _paired(self, envs: slice, discount: float) -> FloatArray:
        assert isinstance(self.model, OnPolicyAlgorithm)
        buffer = self.model.rollout_buffer
        log_chances = buffer.log_probs[:, envs]
        observations = buffer.observations[:, envs].reshape(log_chances.size, -1).astype(np.float64)
        actions = buffer.actions[:, envs].reshape(log_chances.size, -1).astype(np.int64)
        chunks = (slice(start, start + _CHUNK) for start in range(0, len(actions), _CHUNK))
        with torch.no_grad():
            found = [
                self._against_rivals(observations[k], actions[k], log_chances.ravel()[k], discount) for k in chunks
            ]
        return np.concatenate(found).reshape(log_chances.shape)

    def _against_rivals(
        self, before: FloatArray, actions: IntArray, log_chances: np.ndarray, discount: float
    ) -> FloatArray:
        system, pairs = self._options.scenario.system, self._settings.pairs
        distribution = self.model.policy.get_distribution(torch.from_numpy(before))  # type: ignore[operator]
        advantages, stakes = np.zeros(len(actions)), self._objective.stakes(before)
        for _ in range(pairs):
            rivals, workloads = distribution.sample(), system.sampler.draw(self._stream, len(actions))
            ours, theirs = system.play(workloads, actions), system.play(workloads, rivals.numpy())
            rows = np.flatnonzero(((ours[0] != theirs[0]) | (ours[1] != theirs[1])).any(axis=1))
            worths = [
                self._worth(before[rows], gained[rows], failed[rows], discount) for gained, failed in (ours, theirs)
            ]
            advantages[rows] += (worths[0] - worths[1]) / stakes[rows]
            advantages += self._temperature * (distribution.log_prob(rivals).numpy() - log_chances)
        return advantages / pairs

    def _worth(self, before: FloatArray, payoffs: FloatArray, failures: BoolArray, discount: float) -> FloatArray:
        """The reward of a period that ends like this, plus the critic's value of where it leads."""
        count, n = payoffs.shape
        states = states_of(before, n, self._options.places)
        settle_each(self._options.ledger, payoffs, failures, states)
        after = observations_of(states, n, self._options.places)
        worth = self._objective.reward(before, after)
        if discount and count:
            worth += discount * self.model.policy.predict_values(torch.from_numpy(after)).numpy()[:, 0]  # type: ignore[operator]
        return worth


def _distinct_outcomes(payoffs: FloatArray, failures: BoolArray, group: int) -> tuple[IntArray, IntArray]:
    """Within each run of `group` rows, one row for each outcome, and how often it came up. It spares the critic."""
    mixers = generator(0).random((2, payoffs.shape[1]))
    keys = (payoffs @ (mixers[0] / TICKS) + failures @ mixers[1]).reshape(-1, group)
    order = keys.argsort(axis=1)
    firsts = np.flatnonzero(np.diff(np.take_along_axis(keys, order, axis=1), axis=1, prepend=-1))
    return firsts // group * group + order.ravel()[firsts], np.diff(firsts, append=keys.size)
