"""PPO in one loop, laid out as CleanRL's script for continuous actions is, and under the same wrappers."""

import argparse

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import ldfenv
from ldfenv.envs import ScaledObservations, WeightActions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000, help="to train for")
parser.add_argument("--periods", type=int, default=5_000, help="to evaluate for, on each seed")
args = parser.parse_args()

ENVS, ROLLOUT, GAMMA, LAMBDA = 8, 200, 0.5, 0.5


def make_env():
    env = gym.make("ldfenv/Wireless-v0", reward="drift", max_episode_steps=ROLLOUT)
    env = ScaledObservations(WeightActions(env))
    env = gym.wrappers.NormalizeObservation(gym.wrappers.ClipAction(gym.wrappers.RecordEpisodeStatistics(env)))
    env = gym.wrappers.TransformObservation(env, lambda observation: observation.clip(-10, 10), env.observation_space)
    return gym.wrappers.NormalizeReward(env, gamma=GAMMA)


def network(outputs):
    layers = nn.Sequential(nn.Linear(5, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs))
    nn.init.zeros_(layers[-1].weight)  # so that it starts as LDF
    return layers


def policy(observations):
    return torch.distributions.Independent(torch.distributions.Normal(actor(observations), log_sd.exp()), 1)


torch.set_num_threads(1)
torch.manual_seed(0)
envs = gym.vector.SyncVectorEnv([make_env] * ENVS)
actor, critic, log_sd = network(4), network(1), nn.Parameter(torch.full((4,), -1.0))
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters(), log_sd], 1e-3)

for first in range(0, args.steps, ENVS * ROLLOUT):  # a rollout is one episode of each env
    optimizer.param_groups[0]["lr"] = 1e-3 * (1 - first / args.steps)
    seen, actions, rewards = [envs.reset(seed=100 + first)[0]], [], []
    with torch.no_grad():
        for _ in range(ROLLOUT):
            actions.append(policy(torch.as_tensor(seen[-1])).sample())
            observations, reward, *_ = envs.step(actions[-1].numpy())
            seen.append(observations)
            rewards.append(reward)
        seen, actions = torch.as_tensor(np.array(seen)), torch.stack(actions)
        values, old = critic(seen)[..., 0], policy(seen[:-1]).log_prob(actions)
        advantages = torch.as_tensor(np.float32(rewards)) + GAMMA * values[1:] - values[:-1]
        for period in reversed(range(ROLLOUT - 1)):
            advantages[period] += GAMMA * LAMBDA * advantages[period + 1]
        returns = advantages + values[:-1]
        advantages = (advantages - advantages.mean()) / advantages.std()
    for _ in range(4):
        for rows in torch.randperm(ROLLOUT).chunk(8):
            ratio = (policy(seen[rows]).log_prob(actions[rows]) - old[rows]).exp()
            gain = torch.min(ratio * advantages[rows], ratio.clamp(0.8, 1.2) * advantages[rows])
            loss = 0.5 * (critic(seen[rows])[..., 0] - returns[rows]).square().mean() - gain.mean()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()

agent = ldfenv.Trained(lambda seen: actor(torch.as_tensor(seen)), env=envs, batched=True, name="CleanRL PPO")
for contender in (agent, "ldf"):
    print(ldfenv.evaluate("Wireless", contender, periods=args.periods))
