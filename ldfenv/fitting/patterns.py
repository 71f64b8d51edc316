"""Series that repeat, such as the sizes of a video's frames, or the gaps within and between batches."""

import numpy as np
from scipy import stats

from ldfenv.fitting.measurements import Measurements

MAX_LENGTH = 64
_FEWEST_REPEATS = 10
_CHANCE = 1e-7  # of seeing a pattern in independent values, at each length
_LEAST_EXPLAINED = 0.04
_MOST_LOOKED_AT = 20_000


def pattern_in(data: Measurements) -> tuple[int, float] | None:
    """Its length, and the share of the ranks' variance that the place in it explains. None if there is none."""
    ranks, found = data[:_MOST_LOOKED_AT].ranks(), {}
    if np.ptp(ranks) < 1e-9:
        return None
    for length in range(2, min(MAX_LENGTH, len(ranks) // _FEWEST_REPEATS) + 1):
        repeats = ranks[: len(ranks) // length * length].reshape(-1, length)
        explained = repeats.mean(axis=0).var() / ranks.var()
        by_chance = stats.chi2.isf(_CHANCE, length - 1) / repeats.size
        if explained > max(by_chance, _LEAST_EXPLAINED):
            found[length] = float(min(explained, 1) - (length - 1) / repeats.size)
    best = max(found.values(), default=0.0)
    return next(
        ((length, share) for length, share in found.items() if share > 0.9 * best), None
    )  # its multiples fit too
