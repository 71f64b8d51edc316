"""The law of a series of measurements: a chain if they come in bursts, and otherwise one law for all."""

import numpy as np
from scipy import stats

from ldfenv.fitting.families import Choice, law_for
from ldfenv.fitting.hidden_states import likely_states
from ldfenv.fitting.measurements import Measurements
from ldfenv.fitting.plain import chain_from
from ldfenv.support.arrays import FloatArray

_STRETCHES = (2, 8, 32, 128)
_FEWEST_STRETCHES = 12
_CHANCE = 3e-4  # of taking independent values for bursts, at each length of stretch
_NOTICEABLE = 1.15  # a burstiness
_FEWEST_IN_A_STATE = 5  # exact values
_MOST_LOOKED_AT = 200_000


def burstiness(ranks: FloatArray, stretch: int) -> float:
    """The variance of the sums of stretches, over what independent values would give."""
    sums = ranks[: len(ranks) // stretch * stretch].reshape(-1, stretch).sum(axis=1)
    return float(sums.var(ddof=1) / (stretch * ranks.var())) if np.ptp(ranks) > 1e-9 else 1.0


def burstiest_stretch(data: Measurements) -> tuple[int, float] | None:
    """The length at which bursts show most, and their burstiness there. None if they show at none beyond chance."""
    ranks, found = data[:_MOST_LOOKED_AT].ranks(), {}
    for stretch in _STRETCHES:
        if (freedom := len(ranks) // stretch - 1) >= _FEWEST_STRETCHES:
            ratio = burstiness(ranks, stretch)
            if ratio > max(_NOTICEABLE, stats.chi2.isf(_CHANCE, freedom) / freedom):
                found[stretch] = ratio
    return max(found.items(), key=lambda item: item[1], default=None)


def law_of_series(data: Measurements) -> Choice:
    if (bursts := burstiest_stretch(data)) is not None:
        states = likely_states(data)
        usable = np.bincount(states, ~data.stopped) >= _FEWEST_IN_A_STATE
        if usable.sum() > 1:
            # A state in which next to no job finished joins the usable one above it, or else the highest.
            states = np.minimum(np.cumsum(usable) - usable, usable.sum() - 1)[states]
            laws = [law_for(data[states == state], coarse=True).law for state in range(usable.sum())]
            reason = f"sums of {bursts[0]} in a row vary {bursts[1]:.1f} times as much as by chance"
            return Choice(chain_from(states, laws, decimals=4), f"in bursts, a chain of {len(laws)} states", reason)
    return law_for(data)
