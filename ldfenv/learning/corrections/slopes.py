"""A critic that learns what one more unit of each user's deficit will cost.

While the same jobs finish, an extra bit of deficit lasts until the deficit is next cut off at 0. So its cost is that
wait, which a run shows directly. Under the best policy this is the exact slope of the cost to come (the envelope
theorem), and it is far less noisy than a difference of two learned values.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn

from ldfenv.learning.corrections.mirrored import DEFICIT
from ldfenv.support.arrays import BoolArray
from ldfenv.support.compiling.jit import kernel

_WIDTH = 32
_USUAL_LOG = 2.0  # of a wait, in beats
_STEPS, _MINIBATCH = 8, 512  # on each batch of experience


class Slopes(nn.Module):
    """From what is seen to the logarithm of each user's wait.

    Waits, and the `horizon` by which they are discounted, are in beats: the periods between a typical user's jobs.
    """

    def __init__(self, n: int, inputs: int, horizon: float, beat: float = 1.0) -> None:
        super().__init__()
        self._horizon = horizon
        self._beat = beat
        self.first = nn.Linear(inputs + 1, _WIDTH)
        self.second = nn.Linear(_WIDTH, _WIDTH)
        self.pooled = nn.Linear(_WIDTH, _WIDTH)
        self.biases = nn.Parameter(torch.zeros(2, n, _WIDTH))
        self.head = nn.Linear(_WIDTH, 1)
        self.own = nn.Parameter(torch.zeros(2, n))

    def forward(self, seen: Tensor) -> Tensor:
        size = seen[..., DEFICIT].log1p()
        first = (self.first(torch.cat([seen[..., :DEFICIT], size[..., None]], dim=-1)) + 3 * self.biases[0]).relu()
        second = (self.second(first) + self.pooled(first.mean(dim=-2, keepdim=True)) + 3 * self.biases[1]).relu()
        logs = self.head(second)[..., 0] + _USUAL_LOG + 3 * self.own[0] + (0.5 + self.own[1]) * size
        return logs.clamp(-10, 15)

    def losses(self, seen: Tensor, cleared: BoolArray) -> Iterator[Tensor]:
        """For a run whose period `t` goes from `seen[t]` to `seen[t + 1]`, and cuts off the deficits `cleared[t]`."""
        with torch.no_grad():
            at_the_end = self(seen[-1]).exp().numpy()
        targets = torch.from_numpy(waits(cleared, at_the_end, self._beat, self._horizon))
        # Neighbouring periods are much alike, so a sample teaches as much as all.
        for rows in torch.randint(len(targets), (_STEPS, _MINIBATCH)):
            logs = self(seen[rows])
            yield (targets[rows] / logs.exp() + logs).mean()  # least at the mean, and alike at every scale

    def gaps(self, first: Tensor, second: Tensor) -> Tensor:
        """For each user, how much more its deficit is to cost from the `second` of two states, in units times beats."""
        slopes = (self(first).exp() + self(second).exp()) / 2
        return slopes * (second[..., DEFICIT] - first[..., DEFICIT])


def waits(cleared: BoolArray, at_the_end: np.ndarray, beat: float, horizon: float) -> np.ndarray:
    """From each period's start, the discounted beats for which an extra bit of deficit would be paid."""
    found = np.empty((len(cleared) + 1, cleared.shape[1]), np.float32)
    found[-1] = at_the_end
    _count_back(cleared, 1 / beat, 1 - 1 / (horizon * beat), found)
    return found[:-1]


@kernel
def _count_back(cleared: BoolArray, period: float, discount: float, found: np.ndarray) -> None:
    for row in range(len(cleared) - 1, -1, -1):
        for user in range(cleared.shape[1]):
            found[row, user] = 0.0 if cleared[row, user] else period + discount * found[row + 1, user]
