"""Stable-Baselines3's PPO under its usual wrappers, scored as trained and again after loading."""

import argparse
import tempfile

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import ldfenv
from ldfenv.envs import ScaledObservations, WeightActions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000, help="to train for")
parser.add_argument("--periods", type=int, default=5_000, help="to evaluate for, on each seed")
args = parser.parse_args()


def wrap(env):
    return ScaledObservations(WeightActions(env))


def make_envs():
    options = {"reward": "drift", "max_episode_steps": 200}
    return make_vec_env("ldfenv/Wireless-v0", 16, seed=100, wrapper_class=wrap, env_kwargs=options)


torch.set_num_threads(1)
model = PPO(
    "MlpPolicy",
    VecNormalize(make_envs(), gamma=0.5),
    learning_rate=lambda remaining: 1e-3 * max(remaining, 0),
    n_steps=64,
    batch_size=256,
    n_epochs=4,
    gamma=0.5,
    gae_lambda=0.5,
    policy_kwargs={"log_std_init": -1.0},
    seed=100,
).learn(args.steps)
print(ldfenv.evaluate("Wireless", model, periods=args.periods))

with tempfile.TemporaryDirectory() as folder:
    model.save(f"{folder}/model.zip")
    model.get_vec_normalize_env().save(f"{folder}/statistics.pkl")
    envs = VecNormalize.load(f"{folder}/statistics.pkl", make_envs())
    agent = ldfenv.Trained(PPO.load(f"{folder}/model.zip"), env=envs)
for contender in (agent, "ldf"):
    print(ldfenv.evaluate("Wireless", contender, periods=args.periods))
