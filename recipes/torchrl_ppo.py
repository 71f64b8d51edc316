"""TorchRL's PPO, which sets LDF's weights."""

import argparse

import gymnasium as gym
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import ldfenv
from ldfenv.envs import ScaledObservations, WeightActions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000, help="to train for")
parser.add_argument("--periods", type=int, default=5_000, help="to evaluate for, on each seed")
args = parser.parse_args()

torch.set_num_threads(1)
torch.manual_seed(0)
wrapped = ScaledObservations(WeightActions(gym.make("ldfenv/Wireless-v0", reward="drift", max_episode_steps=200)))
env = GymWrapper(wrapped)
env.set_seed(100)
net = torch.nn.Sequential(MLP(5, 8, num_cells=[64, 64]), NormalParamExtractor())
actor = ProbabilisticActor(
    TensorDictModule(net, ["observation"], ["loc", "scale"]),
    ["loc", "scale"],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = ValueOperator(MLP(5, 1, num_cells=[64, 64]), ["observation"])
advantage = GAE(gamma=0.5, lmbda=0.5, value_network=critic, average_gae=True)
objective = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimizer = torch.optim.Adam(objective.parameters(), 5e-4)

for batch in Collector(env, actor, frames_per_batch=1_000, total_frames=args.steps):
    with torch.no_grad():
        advantage(batch)
    for _ in range(4):
        for rows in torch.randperm(len(batch)).chunk(4):
            losses = objective(batch[rows])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimizer.step()


def weights(observations):
    return net(torch.as_tensor(observations))[0].tanh()  # as TanhNormal does


agent = ldfenv.Trained(weights, env=wrapped, batched=True, name="TorchRL PPO")
for contender in (agent, "ldf"):
    print(ldfenv.evaluate("Wireless", contender, periods=args.periods))
