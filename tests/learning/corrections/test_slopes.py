import numpy as np
import pytest
import torch

from ldfenv.agents.tuning.trials import Score
from ldfenv.learning.corrections.polish import best_bonus
from ldfenv.learning.corrections.slopes import Slopes, waits


def test_a_wait_counts_the_periods_that_end_before_the_deficit_is_next_cleared():
    cleared = np.array([[0, 0, 1, 0], [0, 0, 0, 0]], bool).T.copy()
    found = waits(cleared, at_the_end=np.array([5, 0]), beat=2, horizon=1e12)
    assert found.T.tolist() == [[1, 0.5, 0, 5.5], [2, 1.5, 1, 0.5]]


def test_the_critic_learns_the_mean_wait_of_a_random_walk():
    """A deficit goes down by 1 with chance 3/4 and otherwise up. So from X it takes 2 (X + 1) steps to be cut off."""
    torch.manual_seed(0)
    rng, critic = np.random.default_rng(0), Slopes(n=1, inputs=1, horizon=1e9)
    optimiser = torch.optim.Adam(critic.parameters())

    def seen(deficits):
        return torch.tensor(np.stack([deficits / 4, deficits, 0 * deficits], axis=-1)[:, None], dtype=torch.float32)

    for rate in np.linspace(0.01, 0.0002, 60):
        optimiser.param_groups[0]["lr"] = rate
        walk = np.append(0, rng.choice([-1, 1], 20_000, p=[0.75, 0.25])).cumsum()
        lowest = np.minimum.accumulate(walk)
        for loss in critic.losses(seen(walk - lowest), np.diff(lowest)[:, None] < 0):
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    deficits = np.arange(3)
    assert critic(seen(deficits)).exp().detach().ravel().tolist() == pytest.approx(2 * (deficits + 1) - 1, rel=0.1)


@pytest.mark.parametrize(
    ("repeats", "allowed", "factor"),
    [([3, 2, 1], 2.5, 2**1.5), ([3, 2, 1], 9, 4), ([3, 1, 2], 9, 2), ([3, 2, 1], 0.5, 1), ([0, 0, 0], 9, 1)],
)
def test_the_bonus_has_the_fewest_repeats_within_the_deficit_limit_or_else_the_least_deficit(repeats, allowed, factor):
    scores = [Score(deficit, count, 1.0) for deficit, count in zip([1, 2, 3], repeats)]
    assert best_bonus([1, 2, 4], scores, allowed) == pytest.approx(factor, rel=0.005)
