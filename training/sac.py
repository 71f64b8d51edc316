"""Stock SAC, which gives each user a score. The wrapper ranks the scores."""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.vec_env import VecMonitor

import ldfenv
from ldfenv.envs import VectorScoreActions
from ldfenv.learning import SB3VecEnv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenario", nargs="?", default="SingleResource", help="a built-in name or a file")
parser.add_argument("--steps", type=int, default=100_000, help="to train for")
parser.add_argument("--periods", type=int, default=20_000, help="to evaluate for, on each seed")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

torch.set_num_threads(1)
scenario = ldfenv.load_scenario(args.scenario)
envs = gym.make_vec("ldfenv/Custom-v0", 16, scenario=scenario, reward="drift", max_episode_steps=100)
agent = SAC(
    "MlpPolicy",
    VecMonitor(SB3VecEnv(VectorScoreActions(envs), spawn=True)),  # the monitor logs episode returns
    learning_rate=1e-3,
    gamma=0.95,
    policy_kwargs={"net_arch": [64, 64]},
    seed=args.seed,
).learn(args.steps)

for contender in (agent, "ldf"):
    print(ldfenv.evaluate(scenario, contender, periods=args.periods))
