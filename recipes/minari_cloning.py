"""Record max-weight in a Minari data set, load it, and clone the agent as LDF's weights, by least squares."""

import argparse
import os
import tempfile

import gymnasium as gym
import minari
import numpy as np

import ldfenv
from ldfenv.envs import WeightActions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=5_000, help="to record")
parser.add_argument("--periods", type=int, default=5_000, help="to evaluate for, on each seed")
args = parser.parse_args()

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep the data set
    env = minari.DataCollector(gym.make("ldfenv/Wireless-v0"), record_infos=True)
    teacher = ldfenv.agents.make("max-weight", "Wireless")
    for episode in range(0, args.steps, 1_000):
        observation, truncated = env.reset(seed=100 + episode)[0], False
        while not truncated:
            observation, _, _, truncated, _ = env.step(teacher.act(observation))
    env.create_dataset("ldfenv/wireless-v0", algorithm_name="max-weight", description="Max-weight on Wireless")
    env.close()

    dataset = minari.load_dataset("ldfenv/wireless-v0")
    deficits = np.concatenate([episode.observations[:-1] for episode in dataset])
    places = np.concatenate([episode.actions for episode in dataset]).argsort()
    recorded = dataset.recover_environment()

# Under WeightActions, a user's place falls with log(deficit + requirement) + 2 * action.
logs = np.log(deficits + recorded.unwrapped.requirements)
logs -= logs.mean(axis=1, keepdims=True)
inputs = np.column_stack([logs.ravel(), np.tile(np.eye(4), (len(logs), 1))])
slope, *offsets = np.linalg.lstsq(inputs, (places.mean() - places).ravel())[0]
action = np.array(offsets) / slope / 2
agent = ldfenv.Trained(lambda seen: action, env=WeightActions(recorded), name="clone")
for contender in (agent, "ldf"):
    print(ldfenv.evaluate("Wireless", contender, periods=args.periods))
