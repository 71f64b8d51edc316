"""Stock PPO with all its defaults, on the score wrapper: the yardstick for our own trainer."""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import ldfenv
from ldfenv.envs import ScoreActions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenario", nargs="?", default="SingleResource", help="a built-in name or a file")
parser.add_argument("--steps", type=int, default=3_000_000, help="to train for")
parser.add_argument("--periods", type=int, default=100_000, help="to evaluate for, on each of the suite's seeds")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

torch.set_num_threads(1)
model = PPO("MlpPolicy", ScoreActions(gym.make("ldfenv/Custom-v0", scenario=args.scenario)), seed=args.seed).learn(
    args.steps
)
result = ldfenv.evaluate(args.scenario, model, periods=args.periods, seeds=range(1000, 1016), warmup=args.periods // 20)
print(result, result.mean_total_deficit)
