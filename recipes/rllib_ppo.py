"""RLlib's PPO, which sets LDF's weights. Ray is kept to this machine."""

import argparse
import os
import tempfile
from pathlib import Path

import gymnasium as gym
import torch

import ldfenv
from ldfenv.envs import ScaledObservations, WeightActions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000, help="to train for")
parser.add_argument("--periods", type=int, default=5_000, help="to evaluate for, on each seed")
args = parser.parse_args()

# Ray reads these as it is imported. Even with statistics off, it asks cloud metadata servers where it is
# running unless it finds a cluster's file in the home folder, so it gets a home with one.
home = tempfile.TemporaryDirectory()
Path(home.name, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
os.environ.update(HOME=home.name, RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0")

import ray  # noqa: E402
from ray.rllib.algorithms.ppo import PPOConfig  # noqa: E402
from ray.tune import register_env  # noqa: E402


def make_env(_=None):
    env = gym.make("ldfenv:ldfenv/Wireless-v0", reward="drift", max_episode_steps=200)
    return ScaledObservations(WeightActions(env))


torch.set_num_threads(1)
ray.init(address="local", num_cpus=1, include_dashboard=False, _node_ip_address="127.0.0.1")
register_env("wireless", make_env)
algorithm = (
    PPOConfig()
    .environment("wireless")
    .env_runners(num_env_runners=0, num_envs_per_env_runner=10)
    .training(train_batch_size_per_learner=1_000, minibatch_size=125, num_epochs=4, gamma=0.5, lambda_=0.5)
    .training(lr=[[0, 1e-3], [args.steps, 0]])
    .rl_module(model_config={"fcnet_hiddens": [64, 64]})
    .debugging(seed=100)
    .build_algo()
)
for _ in range(0, args.steps, 1_000):
    algorithm.train()
module = algorithm.get_module()
algorithm.stop()
ray.shutdown()


def weights(observations):
    outputs = module.forward_inference({"obs": torch.as_tensor(observations)})["action_dist_inputs"]
    return outputs[:, :4].clip(-1, 1)  # the means, clipped as RLlib's connector does; the rest are deviations


agent = ldfenv.Trained(weights, env=make_env(), batched=True, name="RLlib PPO")
for contender in (agent, "ldf"):
    print(ldfenv.evaluate("Wireless", contender, periods=args.periods))
