"""For jobs, with no model: PPO corrects a plain index. docs/results/ablations.md says what made the difference.

ldfenv benchmark --learner training.learn_urgency_ppo:train --name urgency-ppo --scenario jobs --out urgency.json
"""

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from ldfenv.agents import UrgencyIndex
from ldfenv.envs import VectorUrgencyActions
from ldfenv.learning import SB3VecEnv

POINTS = 7  # of the learning curve


class Trials(gym.vector.VectorWrapper):
    """One step is a trial: every sub-env holds its action for many periods, from one start and on the same work.

    So their rewards differ only by their actions. The next trial starts from the mean of their deficits.
    """

    def __init__(self, envs, periods):
        super().__init__(VectorUrgencyActions(envs))
        self.single_observation_space = gym.spaces.Box(0, 1, (1,), np.float32)  # the index sees the state
        self.periods, self.played = periods, 0
        self.deficits = np.zeros(len(envs.requirements))
        self.importance = np.maximum(1 - envs.requirements, 1e-6) ** -0.5  # a strict user is slow to make up a failure

    def reset(self, **_):
        return np.zeros((self.num_envs, 1), np.float32), {}

    def step(self, actions):
        self.played += 1
        self.env.reset(seed=self.seeds(), options={"deficits": self.deficits})
        for _ in range(self.periods):
            self.env.step(actions)
        deficits = self.env.unwrapped.current_deficits
        self.deficits, running = deficits.mean(axis=0), np.zeros(self.num_envs, bool)
        return self.reset()[0], self.rewards(deficits), running, running, {}

    def seeds(self):
        return [self.played] * self.num_envs

    def rewards(self, deficits):
        """From where the trial ended. Its mean deficit would favour whatever puts failures off."""
        return -np.sqrt((deficits + 0.5) ** 2 @ self.importance)


def fit(trials, steps, seed, learning_rate=0.11, log_std=-1.7):
    """Yields the index as it is, and then several times as PPO corrects it."""
    envs, count = trials.num_envs, steps // (trials.num_envs * trials.periods)
    model = PPO(
        "MlpPolicy",
        SB3VecEnv(trials),
        learning_rate=lambda _: learning_rate * (1 - (trials.played - 1) / max(count, 1)),
        n_steps=1,
        batch_size=envs,
        n_epochs=1,
        gamma=0,
        # There are only some thirty updates, so Adam's usual momentum would lag behind them.
        policy_kwargs={
            "net_arch": [],
            "log_std_init": log_std,
            "optimizer_kwargs": {"betas": (0.3, 0.999), "eps": 1e-5},
        },
        seed=seed,
    )
    for until in np.unique(np.linspace(0, count, POINTS).astype(int)):
        model.learn(envs * (until - trials.played), reset_num_timesteps=False)
        yield UrgencyIndex(trials, model.predict(np.zeros(1), deterministic=True)[0])


def train(make_env, steps, seed, envs=6, periods=512, **settings):
    trials = Trials(make_env(num_envs=envs, observation="queues", max_episode_steps=None), periods)
    yield from fit(trials, steps, seed, **settings)
