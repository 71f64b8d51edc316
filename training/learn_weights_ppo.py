"""Our best recipe for SB3 with one task a period: PPO sets LDF's weights. docs/results/ablations.md says what matters.

ldfenv benchmark --learner training.learn_weights_ppo:train --name weights-ppo --out weights.json
"""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from ldfenv.envs import VectorScaledObservations, VectorWeightActions
from ldfenv.learning import SB3VecEnv

ENVS, ROLLOUT = 32, 32


class Actor(nn.Module):
    """The usual network, plus a small one that sees one user at a time, and so learns from every user's data."""

    def __init__(self, inputs, actions, users):
        super().__init__()
        self.channels, self.users = inputs // users, users
        self.whole = nn.Sequential(
            nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, actions)
        )
        self.each = nn.Sequential(nn.Linear(self.channels, 32), nn.Tanh(), nn.Linear(32, 1))
        for network in (self.whole, self.each):  # so that it starts as LDF
            nn.init.zeros_(network[-1].weight)
            nn.init.zeros_(network[-1].bias)

    def forward(self, observations):
        by_user = observations[:, : self.channels * self.users].unflatten(1, (self.channels, self.users)).mT
        actions = self.whole(observations)
        return actions + nn.functional.pad(self.each(by_user)[..., 0], (0, actions.shape[1] - self.users))


class Policy(ActorCriticPolicy):
    def __init__(self, *spaces_and_schedule, users, **options):
        super().__init__(*spaces_and_schedule, net_arch={"pi": [], "vf": [64, 64]}, **options)
        self.action_net = Actor(self.features_dim, self.action_space.shape[0], users)
        self.optimizer = torch.optim.Adam(self.parameters(), eps=1e-5, fused=True)


def has_jobs(make_env):
    return "jobs" in make_env().reset()[1]


def fit(envs, steps, seed, jobs, **changes):
    settings = {
        "policy": Policy,
        "learning_rate": lambda remaining: 3e-3 * remaining,
        "n_steps": ROLLOUT,
        "batch_size": 256,
        "n_epochs": 4,
        # A choice pays off within its period, unless jobs last longer.
        "gamma": 0.9 if jobs else 0.5,
        "gae_lambda": 0.8 if jobs else 0.5,
        "policy_kwargs": {"users": len(envs.unwrapped.requirements), "log_std_init": -1.0 if jobs else -1.5},
    }
    model = PPO(env=SB3VecEnv(envs, period_infos=False), seed=seed, **(settings | changes))
    return model.learn(steps - steps % (ENVS * ROLLOUT))  # it would finish its last rollout, past the budget


def train(make_env, steps, seed):
    jobs = has_jobs(make_env)
    envs = make_env(num_envs=ENVS, reward="drift", observation="jobs" if jobs else "workloads", max_episode_steps=200)
    return fit(VectorScaledObservations(VectorWeightActions(envs)), steps, seed, jobs)
