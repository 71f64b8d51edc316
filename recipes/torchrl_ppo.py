"""TorchRL's PPO, which gives each user a score."""

import argparse

import gymnasium as gym
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import DoubleToFloat, GymWrapper, TransformedEnv
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import ldfenv
from ldfenv.envs import ScoreActions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=20_000, help="to train for")
parser.add_argument("--periods", type=int, default=5_000, help="to evaluate for, on each seed")
args = parser.parse_args()

torch.set_num_threads(1)
torch.manual_seed(0)
scored = ScoreActions(gym.make("ldfenv/Wireless-v0", reward="drift", max_episode_steps=100))
env = TransformedEnv(GymWrapper(scored), DoubleToFloat())
env.set_seed(100)
net = torch.nn.Sequential(MLP(4, 8, num_cells=[64, 64]), NormalParamExtractor())
actor = ProbabilisticActor(
    TensorDictModule(net, ["observation"], ["loc", "scale"]),
    ["loc", "scale"],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = ValueOperator(MLP(4, 1, num_cells=[64, 64]), ["observation"])
advantage = GAE(gamma=0.8, lmbda=0.5, value_network=critic, average_gae=True)
objective = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimizer = torch.optim.Adam(objective.parameters(), 1e-3)

for batch in Collector(env, actor, frames_per_batch=1_000, total_frames=args.steps):
    with torch.no_grad():
        advantage(batch)
    for _ in range(8):
        for rows in torch.randperm(len(batch)).chunk(4):
            losses = objective(batch[rows])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimizer.step()


def scores(observations):
    return net(torch.as_tensor(observations).float())[0].tanh()  # TorchRL's transforms are repeated here


agent = ldfenv.Trained(scores, env=scored, batched=True, name="TorchRL PPO")
print(ldfenv.evaluate("Wireless", agent, periods=args.periods))
