"""What each period costs a network of corrections, and the price that holds its deficit within the limit."""

import math

import numpy as np
import torch
from torch import Tensor

from ldfenv.agents.tuning.trials import Score
from ldfenv.learning.corrections.mirrored import DEFICIT, SINCE
from ldfenv.support.arrays import FloatArray

MEASURES = {"deficit": "deficit", "clustering": "repeats", "evenness": "sd_ratio"}  # fields of `ValidationScore`


class PeriodCosts:
    """A period's deficit and then any clustering, each as a share of what is `usual`.

    Attributes:
        gaps: For evenness, running means of each user's failures, and of twice its periods since one, plus 1.
    """

    def __init__(self, objective: str, units: FloatArray, usual: Score) -> None:
        self._objective = objective
        self._deficit_weights = torch.tensor(units / usual.deficit, dtype=torch.float32)
        self._usual_repeats = usual.repeats
        self.kinds = 1 if objective == "deficit" else 2
        self.gaps = np.zeros((2, len(units)))

    def watch(self, seen: np.ndarray, freshness: float) -> None:
        if self._objective == "evenness":
            since = seen[1:, :, SINCE]
            self.gaps += freshness * (np.stack([since == 0, 2 * since + 1]).mean(axis=1) - self.gaps)

    def of_deficits(self, deficits: Tensor) -> Tensor:
        """They are in units of each user's payoff."""
        return deficits @ self._deficit_weights

    def between(self, before: Tensor, after: Tensor) -> Tensor:
        """Shape (periods, kinds)."""
        costs = [self.of_deficits(after[..., DEFICIT])]
        failed = after[..., SINCE] == 0
        if self._objective == "clustering":
            costs.append((failed & (before[..., SINCE] == 0)).sum(dim=1) / self._usual_repeats)
        elif self._objective == "evenness":
            per_failure, per_wait = torch.tensor(sd_ratio_slopes(*self.gaps), dtype=torch.float32)
            costs.append(failed.float() @ per_failure + 2 * after[..., SINCE] @ per_wait)
        return torch.stack(costs, dim=1)


def sd_ratio_slopes(rate: FloatArray, wait: FloatArray) -> FloatArray:
    """How the log of a soft maximum of the users' SD ratios moves with each one's failure `rate` and `wait`.

    A gap of g periods adds g squared to the sum of waits, so a squared SD ratio is (wait rate - 1) / (1 - rate).
    """
    rate = rate.clip(1e-3, 1 - 1e-3)
    excess = np.maximum(wait * rate - 1, 1e-3)
    logs = 0.5 * np.log(excess / (1 - rate))
    shares = np.exp(40 * (logs - logs.max()))
    return 0.5 * shares / shares.sum() * np.stack([wait / excess + 1 / (1 - rate), rate / excess])


class DeficitPrice:
    """It rises while the policy's deficit is over the limit, and falls while it is under.

    Attributes:
        level: The price that is settling.
        spent: A running mean of the policy's deficit, as a share of the limit.
    """

    def __init__(self) -> None:
        self.level = 0.0
        self.spent = 1.0

    def start_between(self, cheap: Score, dear: Score, measure: str) -> None:
        """Start from the slope of the tuned rules' frontier, between two of them."""
        gain = np.log(cheap.measure(measure) + 1e-9) - np.log(dear.measure(measure) + 1e-9)
        cost = np.log(dear.deficit + 1e-9) - np.log(cheap.deficit + 1e-9)
        self.level = float(np.clip(0.7 * gain / max(cost, 0.1), 0.03, 5))

    def updated(self, deficit: float, allowed: float) -> float:
        """The price for the next update, given the policy's deficit and what is `allowed` on the same workloads."""
        self.spent += 0.2 * (min(deficit / (allowed + 1e-9), 2) - self.spent)
        self.level = float(np.clip(self.level * math.exp(0.15 * (self.spent - 1)), 0.003, 20))
        return self.level * math.exp(4 * (self.spent - 1))
