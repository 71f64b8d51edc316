"""PPO's updates of a network of corrections and of its critic."""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor, nn

MINIBATCH = 2_048  # periods, for the critic
_ACTOR_STEPS = 4  # on each batch of experience
_CLIP = 0.2
_CRITIC_STEP_SIZE = 3e-3


class Pairs(NamedTuple):
    """A row for each action whose mirror made a difference."""

    before: Tensor  # what was seen
    actions: Tensor  # with no exploration
    spreads: Tensor
    noises: Tensor
    savings: Tensor  # for each kind of cost, how much less the action is expected to cost than its mirror


class Updates:
    """One optimiser moves both."""

    def __init__(self, actor: nn.Module, critic: nn.Module) -> None:
        self._actor = actor
        self.networks = nn.ModuleList([actor, critic])
        self.optimiser = torch.optim.Adam([{"params": part.parameters()} for part in self.networks], fused=True)

    def set_step_sizes(self, actor_step_size: float, share: float) -> None:
        for group, size in zip(self.optimiser.param_groups, (actor_step_size, _CRITIC_STEP_SIZE)):
            group["lr"] = size * share

    def teach_critic(self, losses: Iterable[Tensor]) -> float:
        """Descend each in turn, and return the last."""
        for loss in losses:
            self._descend(loss)
        return loss.item()

    def teach_actor(self, pairs: Pairs, prices: list[float]) -> None:
        """Move toward whichever of each action and its mirror costs less, at these `prices` of the kinds of cost."""
        if not len(pairs.before):
            return
        advantages = pairs.savings @ torch.tensor(prices)
        for part in torch.randperm(len(advantages)).chunk(_ACTOR_STEPS):
            moved = (self._actor(pairs.before[part]) - pairs.actions[part]) / pairs.spreads[part]
            gain = _clipped_gain(moved, pairs.noises[part], advantages[part])
            gain_of_mirror = _clipped_gain(moved, -pairs.noises[part], -advantages[part])
            self._descend(-(gain + gain_of_mirror))

    def _descend(self, loss: Tensor) -> None:
        self.optimiser.zero_grad()
        loss.backward()
        self.optimiser.step()


def _clipped_gain(moved: Tensor, noises: Tensor, advantages: Tensor) -> Tensor:
    """PPO's objective for a Gaussian whose mean has `moved`, in standard deviations, since it drew these `noises`."""
    ratio = (moved * (noises - moved / 2)).sum(dim=1).clamp(max=5).exp()
    return torch.minimum(ratio * advantages, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantages).mean()
