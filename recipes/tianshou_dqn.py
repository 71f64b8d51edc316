"""Tianshou's DQN, which picks a priority by its index."""

import argparse

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import ldfenv
from ldfenv.envs import IndexActions, ScaledObservations

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000, help="to train for")
parser.add_argument("--periods", type=int, default=5_000, help="to evaluate for, on each seed")
args = parser.parse_args()


def make_env():
    return ScaledObservations(IndexActions(gym.make("ldfenv/Wireless-v0", reward="drift", max_episode_steps=200)))


torch.set_num_threads(1)
torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002
env, envs = make_env(), DummyVectorEnv([make_env] * 16)
envs.seed(100)
env.action_space.seed(0)
net = Net(state_shape=env.observation_space.shape, action_shape=env.action_space.n, hidden_sizes=[64, 64])
policy = DiscreteQLearningPolicy(model=net, action_space=env.action_space, eps_training=0.5)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=2e-4), gamma=0.3, target_update_freq=100)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(dqn, envs, VectorReplayBuffer(args.steps, 16), exploration_noise=True),
        max_epochs=1,
        epoch_num_steps=args.steps,
        collection_step_num_env_steps=160,
        update_step_num_gradient_steps_per_sample=0.1,
        batch_size=256,
        show_progress=False,
        verbose=False,
    )
)

agent = ldfenv.Trained(lambda seen: net(seen)[0].argmax(-1), env=env, batched=True, name="Tianshou DQN")
for contender in (agent, "ldf"):
    print(ldfenv.evaluate("Wireless", contender, periods=args.periods))
