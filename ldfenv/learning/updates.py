"""PPO's updates of a network of corrections and of its critic."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ldfenv.learning.actor_critic import Actor, Critic, discounted_sums
from ldfenv.learning.costs import PeriodCosts
from ldfenv.learning.mirrored import Experience

_MINIBATCH = 2_048  # periods, for the critic
_ACTOR_STEPS = 4  # on each batch of experience
_CLIP = 0.2
_LAMBDA = 0.9
_CRITIC_STEP_SIZE = 3e-3


class Updates:
    """One optimiser moves both.

    Attributes:
        mean_costs: A running mean of each kind of cost. The critic learns what is to come beyond it.
    """

    def __init__(self, actor: Actor, critic: Critic, costs: PeriodCosts, horizon: float) -> None:
        self._actor = actor
        self._critic = critic
        self._costs = costs
        self._discount = 1 - 1 / horizon
        self.networks = torch.nn.ModuleList([actor, critic])
        self.optimiser = torch.optim.Adam([{"params": part.parameters()} for part in self.networks], fused=True)
        self.mean_costs = np.zeros(costs.kinds)

    def set_step_sizes(self, actor_step_size: float, share: float) -> None:
        for group, size in zip(self.optimiser.param_groups, (actor_step_size, _CRITIC_STEP_SIZE)):
            group["lr"] = size * share

    def teach_critic(self, experience: Experience, freshness: float) -> float:
        """Returns its last loss. `freshness` is this experience's share in running means."""
        seen = torch.from_numpy(experience.seen)
        with torch.no_grad():
            values = torch.cat([self._critic(part) for part in seen.split(_MINIBATCH)])
            costs = self._costs.between(seen[:-1], seen[1:])
            self.mean_costs += freshness * (costs.mean(dim=0).numpy() - self.mean_costs)
            errors = (costs + self._discount * values[1:] - values[:-1]).numpy() - self.mean_costs
            targets = values[:-1] + torch.from_numpy(discounted_sums(errors, self._discount * _LAMBDA))
            sizes = 1 + costs[:, :1].roll(1, 0)  # errors grow with the deficits from which a period starts
        for rows in torch.randperm(len(targets)).split(_MINIBATCH):
            loss = ((self._critic(seen[rows]) - targets[rows]) / sizes[rows]).square().mean()
            self._descend(loss)
        return loss.item()

    def teach_actor(self, experience: Experience, prices: list[float]) -> None:
        """Move toward whichever of each action and its mirror costs less, at these `prices` of the kinds of cost."""
        rows = np.flatnonzero(experience.differs)
        if not len(rows):
            return
        before = torch.from_numpy(experience.seen[rows])
        keys = torch.from_numpy(experience.keys[rows])
        spreads = torch.from_numpy(experience.spreads[rows])
        noises = torch.from_numpy(experience.noises[rows])
        with torch.no_grad():
            taken = self._cost_to_go(before, torch.from_numpy(experience.seen[rows + 1]))
            mirrored = self._cost_to_go(before, torch.from_numpy(experience.instead[rows]))
            advantages = (mirrored - taken) @ torch.tensor(prices)
        for part in torch.randperm(len(rows)).chunk(_ACTOR_STEPS):
            moved = (self._actor(before[part]) - keys[part]) / spreads[part]
            gain = _clipped_gain(moved, noises[part], advantages[part])
            gain_of_mirror = _clipped_gain(moved, -noises[part], -advantages[part])
            self._descend(-(gain + gain_of_mirror))

    def _cost_to_go(self, before: Tensor, after: Tensor) -> Tensor:
        return self._costs.between(before, after) + self._critic(after)

    def _descend(self, loss: Any) -> None:
        self.optimiser.zero_grad()
        loss.backward()
        self.optimiser.step()


def _clipped_gain(moved: Tensor, noises: Tensor, advantages: Tensor) -> Tensor:
    """PPO's objective for a Gaussian whose mean has `moved`, in standard deviations, since it drew these `noises`."""
    ratio = (moved * (noises - moved / 2)).sum(dim=1).clamp(max=5).exp()
    return torch.minimum(ratio * advantages, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantages).mean()
