"""Stable-Baselines3's PPO with all its defaults, which gives each user a score.

ldfenv benchmark --learner training.learn_stock_ppo:train --name stock-ppo --out stock.json
"""

from stable_baselines3 import PPO

from ldfenv.envs import ScoreActions


def train(make_env, steps, seed):
    model = PPO("MlpPolicy", ScoreActions(make_env()), seed=seed)
    return model.learn(steps - steps % model.n_steps)  # it would finish its last rollout, past the budget
