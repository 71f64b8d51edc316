"""What each user lost over all runs, beside what its allowance permits."""

import numpy as np

from ldfenv.analysis.theory.ceilings import allowances
from ldfenv.metrics.growth import FEWEST_SEEDS
from ldfenv.metrics.stability import TOLERANCE
from ldfenv.metrics.statistics import estimate, mean_and_margin
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray

ALLOWANCE_TOLERANCE = 0.01  # an excess loss that still counts as none, as a share of the allowance, if that is the less
# Failures that a user's allowance must permit over all runs, to be called stable by their count, or by its growth
FEWEST_FOR_COUNT, FEWEST_FOR_GROWTH = 20, 100
# An agent may let one user fall behind by some failures before it turns to it, so fewer than this prove nothing.
LEAST_RISE = 30
_SURE = 0.999
_FEW = 1_000  # failures


class Losses:
    """Counted in failures, of which one loses the user's greatest payoff. Each figure has an entry for each user.

    Arguments:
        achieved, turns: Each seed's mean payoff, and its number of jobs or periods, shape (seeds, users).
        payoffs: Each user's greatest.

    Attributes:
        turns, lost, allowed: Over all seeds.
        tolerance: The payoff that a turn may lose beyond its allowance, and still count as losing no more.
        tolerated: That as failures, over all seeds.
        asks_all: Whether the user requires its greatest payoff, and so may never fail.
        margin: By which luck may have lowered or raised `lost`. It is infinite with too few seeds to tell.
        short_in_all: Whether all users together were shown to gain less than they require.
    """

    def __init__(self, achieved: FloatArray, turns: IntArray, payoffs: FloatArray, requirements: FloatArray) -> None:
        from scipy.special import gammaincinv

        unit, seeds = np.where(payoffs > 0, payoffs, 1), len(turns)
        shortfalls = (requirements - np.nan_to_num(achieved)) * turns
        self.seeds, self.required, self.achieved = seeds, requirements, estimate(achieved, weights=turns)
        allowance = allowances(payoffs, requirements)
        self.allowed_rates = allowance / unit
        self.asks_all = (requirements > 0) & (allowance == 0)
        self.tolerance = np.minimum(TOLERANCE * requirements, ALLOWANCE_TOLERANCE * allowance)
        self.turns = turns.sum(axis=0)
        self.allowed = self.turns * allowance / unit
        self.tolerated = self.turns * self.tolerance / unit
        self.lost = np.maximum(self.allowed + shortfalls.sum(axis=0) / unit, 0)
        self.margin, self.short_in_all = np.full(len(unit), np.inf), False
        if seeds >= FEWEST_SEEDS:
            # Seeds show how failures clump. But when failures are few, seeds can agree by luck, so the margin is
            # at least that of a Poisson count of those few.
            between_seeds, few = seeds * mean_and_margin(shortfalls / unit, _SURE)[1], np.minimum(self.lost, _FEW)
            self.margin = np.maximum(between_seeds, gammaincinv(few + 1, _SURE) - few)
            self.short_in_all = bool(np.subtract(*mean_and_margin(shortfalls.sum(axis=1), _SURE)) > 0)

    @property
    def shown_short(self) -> BoolArray:
        return self.lost - self.margin > self.allowed + self.tolerated

    @property
    def at_limit(self) -> BoolArray:
        """Whether a user is known to lose what it may, to within the tolerance."""
        return np.abs(self.lost - self.allowed) + self.margin <= self.tolerated
