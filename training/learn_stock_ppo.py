"""Stable-Baselines3's PPO with all its defaults, which gives each user a score.

ldfenv benchmark --learner training.learn_stock_ppo:train --name stock-ppo --out stock.json
"""

import torch
from stable_baselines3 import PPO

from ldfenv.envs import ScoreActions

FUSED_ADAM = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}  # the epsilon is SB3's own


def train(make_env, steps, seed):
    # This and the fused Adam change nothing but rounding, and save nearly a third of the time.
    torch.distributions.Distribution.set_default_validate_args(False)
    model = PPO("MlpPolicy", ScoreActions(make_env()), policy_kwargs=FUSED_ADAM, seed=seed)
    return model.learn(steps - steps % model.n_steps)  # it would finish its last rollout, past the budget
