"""PPO with ldfenv's Plackett-Luce policy. It saves a policy file that `--agent` takes."""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

import ldfenv
from ldfenv.learning import PlackettLucePolicy, SB3VecEnv, export_policy

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenario", nargs="?", default="SingleResource", help="a built-in name or a file")
parser.add_argument("--steps", type=int, default=1_000_000, help="to train for")
parser.add_argument("--periods", type=int, default=20_000, help="to evaluate for, on each seed")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

torch.set_num_threads(1)
scenario = ldfenv.load_scenario(args.scenario)
envs = gym.make_vec("ldfenv/Custom-v0", 256, scenario=scenario, reward="drift", max_episode_steps=200)
model = PPO(
    PlackettLucePolicy,
    VecMonitor(SB3VecEnv(envs, spawn=True)),  # the monitor logs episode returns
    learning_rate=lambda remaining: 2e-3 * remaining,
    n_steps=32,
    batch_size=1024,
    n_epochs=2,
    gamma=0.98,
    gae_lambda=0.8,
    ent_coef=0.01,
    policy_kwargs={"classes": scenario.system.classes},
    seed=args.seed,
).learn(args.steps)
agent = export_policy(model, scenario, "policy.safetensors")

for contender in (agent, "ldf"):
    print(ldfenv.evaluate(scenario, contender, periods=args.periods))
