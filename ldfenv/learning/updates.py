"""PPO's updates of a network of corrections and of its critic."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ldfenv.learning.actor_critic import Critic, discounted_sums

_MINIBATCH = 2_048  # periods, for the critic
_ACTOR_STEPS = 4  # on each batch of experience
_CLIP = 0.2
_LAMBDA = 0.9
_CRITIC_STEP_SIZE = 3e-3


class Pairs(NamedTuple):
    """A row for each action whose mirror made a difference. `after` and `costs` are the action's, then the mirror's."""

    before: Tensor  # what was seen
    actions: Tensor  # with no exploration
    spreads: Tensor
    noises: Tensor
    after: tuple[Tensor, Tensor]
    costs: tuple[Tensor, Tensor]


class Batch(NamedTuple):
    """A stretch of the run, whose period `t` goes from `seen[t]` to `seen[t + 1]` at `costs[t]`."""

    seen: Tensor
    costs: Tensor
    pairs: Pairs


class Updates:
    """One optimiser moves both. The `horizon` is in beats: the periods between a typical user's jobs.

    Attributes:
        mean_costs: A running mean of each kind of cost. The critic learns what is to come beyond it.
    """

    def __init__(self, actor: nn.Module, critic: Critic, kinds: int, horizon: float, beat: float) -> None:
        self._actor = actor
        self._critic = critic
        self._beat = beat
        self._discount = 1 - 1 / (horizon * beat)
        self.networks = nn.ModuleList([actor, critic])
        self.optimiser = torch.optim.Adam([{"params": part.parameters()} for part in self.networks], fused=True)
        self.mean_costs = np.zeros(kinds)

    def set_step_sizes(self, actor_step_size: float, share: float) -> None:
        for group, size in zip(self.optimiser.param_groups, (actor_step_size, _CRITIC_STEP_SIZE)):
            group["lr"] = size * share

    def teach_critic(self, batch: Batch, freshness: float) -> float:
        """Returns its last loss. `freshness` is this batch's share in running means."""
        seen, costs = batch.seen, batch.costs
        with torch.no_grad():
            values = self._values(seen)
            self.mean_costs += freshness * (costs.mean(dim=0).numpy() - self.mean_costs)
            errors = (costs + self._discount * values[1:] - values[:-1]).numpy() - self.mean_costs
            decay = self._discount * _LAMBDA ** (1 / self._beat)
            targets = values[:-1] + torch.from_numpy(discounted_sums(errors, decay))
            # Errors grow with the deficits from which a period starts.
            sizes = 1 + self._beat * costs[:, :1].roll(1, 0)
        # The periods of one beat are much alike, so a sample of them teaches as much as all.
        sample = torch.randperm(len(targets))[: math.ceil(len(targets) / math.sqrt(self._beat))]
        for rows in sample.split(_MINIBATCH):
            loss = ((self._critic(seen[rows]) - targets[rows]) / sizes[rows]).square().mean()
            self._descend(loss)
        return loss.item()

    def teach_actor(self, pairs: Pairs, prices: list[float]) -> None:
        """Move toward whichever of each action and its mirror costs less, at these `prices` of the kinds of cost."""
        if not len(pairs.before):
            return
        with torch.no_grad():
            taken, mirrored = (costs + self._values(after) for costs, after in zip(pairs.costs, pairs.after))
            advantages = (mirrored - taken) @ torch.tensor(prices)
        for part in torch.randperm(len(advantages)).chunk(_ACTOR_STEPS):
            moved = (self._actor(pairs.before[part]) - pairs.actions[part]) / pairs.spreads[part]
            gain = _clipped_gain(moved, pairs.noises[part], advantages[part])
            gain_of_mirror = _clipped_gain(moved, -pairs.noises[part], -advantages[part])
            self._descend(-(gain + gain_of_mirror))

    def _values(self, seen: Tensor) -> Tensor:
        return torch.cat([self._critic(part) for part in seen.split(_MINIBATCH)])

    def _descend(self, loss: Any) -> None:
        self.optimiser.zero_grad()
        loss.backward()
        self.optimiser.step()


def _clipped_gain(moved: Tensor, noises: Tensor, advantages: Tensor) -> Tensor:
    """PPO's objective for a Gaussian whose mean has `moved`, in standard deviations, since it drew these `noises`."""
    ratio = (moved * (noises - moved / 2)).sum(dim=1).clamp(max=5).exp()
    return torch.minimum(ratio * advantages, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantages).mean()
