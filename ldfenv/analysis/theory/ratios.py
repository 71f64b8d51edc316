"""Subset payoff ratios `sigma_S`, whose least bounds w-LDF's efficiency in a monotone system."""

from dataclasses import dataclass

import numpy as np

from ldfenv.analysis.payoffs.tables import Complete, users_in
from ldfenv.analysis.theory.mixtures import maximise_last
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.progress import working

TOLERANCE = 1e-6


@dataclass(frozen=True)
class SubsetRatio:
    """`sigma` for one subset, and the weights that reach it.

    Attributes:
        worst, best: Priorities that put the subset first, with the least and greatest weighted payoff.
        error: How far numerical error, or one standard error, can move `sigma`.
    """

    subset: tuple[int, ...]
    sigma: float
    error: float
    weights: FloatArray
    worst: tuple[int, ...]
    best: tuple[int, ...]


def subset_ratio(payoffs: Complete, subset: int) -> SubsetRatio:
    """Maximise the least weighted payoff while the greatest is at most 1, adding priorities as they bind."""
    units = np.eye(payoffs.n_users)
    starts = {user: payoffs.best(units[user], subset) for user in users_in(subset)}
    tops = {user: payoffs.lookup(priority)[0][user] for user, priority in starts.items()}
    users = [user for user, top in tops.items() if top > 1e-9]  # the paper assumes that each can gain something
    priorities = [tuple(priority.tolist()) for priority in starts.values()]
    if not users:
        return SubsetRatio(tuple(starts), 1.0, 0.0, units[list(starts)].mean(axis=0), priorities[0], priorities[0])
    scale = np.array([tops[user] for user in users])
    cuts = {priority: payoffs.of(priority)[users] / scale for priority in priorities}
    weights = np.zeros(payoffs.n_users)
    while True:
        table, zeros = np.array(list(cuts.values())), np.zeros(len(cuts))
        upper = np.block([[table, zeros[:, None]], [-table, zeros[:, None] + 1]])
        result = maximise_last(upper, np.concatenate([zeros + 1, zeros]), (0, None))
        weights[users] = (result.x[:-1] if result.x[:-1].any() else 1) / scale
        extremes = [payoffs.best(sign * weights, subset) for sign in (-1, 1)]
        (least, low_error), (most, high_error) = (payoffs.lookup(priority) for priority in extremes)
        sigma = float(weights @ least / (weights @ most))
        worst, best = (tuple(priority.tolist()) for priority in extremes)
        if sigma >= result.x[-1] - 1e-8 or (worst in cuts and best in cuts):
            errors = low_error + high_error + 2 * payoffs.method.rounding
            error = float(weights @ errors / (weights @ most))
            return SubsetRatio(tuple(starts), min(sigma, 1.0), error, weights / weights.sum(), worst, best)
        cuts |= {worst: least[users] / scale, best: most[users] / scale}


def least_ratio(payoffs: Complete) -> SubsetRatio:
    """The bottleneck. One subset's weights bound every ratio from below, so few need a program of their own."""
    floors = np.zeros(1 << payoffs.n_users)
    floors[0], subset = np.inf, len(floors) - 1
    least = found = subset_ratio(payoffs, subset)
    with working("Subset payoff ratios"):
        while True:
            most = payoffs.greatest_totals(found.weights)
            ratios = np.divide(
                -payoffs.greatest_totals(-found.weights), most, out=np.zeros(len(most)), where=most > 1e-12
            )
            floors = np.maximum(floors, ratios)
            floors[subset] = np.inf
            subset = int(floors.argmin())
            if floors[subset] >= least.sigma - TOLERANCE:
                return least
            found = subset_ratio(payoffs, subset)
            least = found if found.sigma < least.sigma - TOLERANCE else least
