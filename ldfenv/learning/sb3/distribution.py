"""A distribution over priorities."""

from typing import Self

import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from torch import Tensor, nn

from ldfenv.learning.sb3.torch_features import is_being_recorded

MAX_EXACT_ENTROPY_USERS = 8


class PlackettLuce(MultiCategoricalDistribution):
    """Fill each place in turn with one of the users left, chosen by a softmax of their scores.

    It subclasses the multi-categorical only because SB3's policies dispatch on that class.

    Arguments:
        n_users: How many places there are to fill.
    """

    def __init__(self, n_users: int) -> None:
        super().__init__([n_users] * n_users)
        self.scores = torch.zeros(0, n_users)

    def proba_distribution_net(self, latent_dim: int) -> nn.Module:
        n_users = len(self.action_dims)
        return nn.Identity() if latent_dim == n_users else nn.Linear(latent_dim, n_users)

    def proba_distribution(self, action_logits: Tensor) -> Self:
        self.scores = action_logits
        return self

    def sample(self) -> Tensor:
        gumbel = -torch.log(-torch.log(torch.rand_like(self.scores).clamp_min(1e-30)))
        return (self.scores + gumbel).argsort(dim=-1, descending=True)

    def mode(self) -> Tensor:
        return self.scores.argsort(dim=-1, descending=True, stable=True)

    def log_prob(self, actions: Tensor) -> Tensor:
        last_first = self.scores.gather(-1, actions.long().flip(-1))  # SB3's buffer returns floats
        shifted = (last_first - last_first.detach().amax(-1, keepdim=True)).double()
        # The plain sum is several times faster, and safe until exp underflows. A recorded graph cannot choose.
        is_safe = not is_being_recorded() and shifted.min() > -600
        left = shifted.exp().cumsum(-1).log() if is_safe else shifted.logcumsumexp(-1)
        return (shifted - left).sum(-1).to(self.scores.dtype)

    def entropy(self) -> Tensor:
        """Exact up to 8 users. Past that, an unbiased estimate along one sampled priority."""
        n = self.scores.shape[-1]
        device = self.scores.device
        if n > MAX_EXACT_ENTROPY_USERS:
            places = self.sample().argsort(-1)
            return self._next_place(places[:, None, :] >= torch.arange(n, device=device)[:, None])[1].sum(-1)
        # The entropy of ordering a set is that of its first place, plus the mean for the set that remains.
        subsets = torch.arange(1 << n, device=device)
        bits = 1 << torch.arange(n, device=device)
        inside = (subsets[:, None] & bits) > 0
        entropies = self.scores.new_zeros(len(self.scores), 1 << n)
        for size in range(2, n + 1):
            level = subsets[inside.sum(-1) == size]
            chances, first = self._next_place(inside[level])
            rest = (chances * entropies[:, level[:, None] & ~bits]).sum(-1)
            entropies = entropies.index_copy(1, level, first + rest)
        return entropies[:, -1] + 0 * self.scores[:, 0]  # so that it has a gradient even for one user

    def _next_place(self, left: Tensor) -> tuple[Tensor, Tensor]:
        """For each set of users left, their chances of taking the next place, and its entropy."""
        logs = torch.where(left, self.scores[:, None, :], -1e30).log_softmax(-1)
        chances = logs.exp()
        return chances, -(chances * torch.where(left, logs, 0.0)).sum(-1)
