"""The law of a series of measurements: a chain if they come in bursts or repeat, and otherwise one law for all.

Work, gaps and jitter each get the first of these that suits:

1. A chain that goes round a pattern, if the place in a cycle of up to 64 explains much, as with key frames.
2. A chain of 2 to 8 levels, if sums of successive ranks vary more than by chance. The levels are found by Baum and
   Welch's method. A fit keeps bursts or a pattern, but not both.
3. A constant, if the values never vary.
4. An exponential, gamma, lognormal or uniform law, if it passes a chi-squared test at the 1% level. Of several, the
   likeliest is taken, with a penalty for each parameter.
5. Two gamma peaks, if they pass that test.
6. The log's own distribution, listed as the means of bins that grow finer towards the tail.

Each state of a chain gets a constant, a simple family or its own distribution. A job that was stopped counts as a lower
bound throughout: families are fitted to `scipy.stats.CensoredData`, and the log's own distribution is Kaplan and
Meier's estimate. That is right if the scheduler did not know the job's size when it stopped it. The tail beyond the
greatest work that was given is the family's own, or else exponential.
"""

import numpy as np
from scipy import stats

from ldfenv.fitting.families import Choice, law_for
from ldfenv.fitting.hidden_states import likely_states
from ldfenv.fitting.measurements import Measurements
from ldfenv.fitting.patterns import pattern_in
from ldfenv.fitting.plain import chain_from
from ldfenv.support.arrays import FloatArray

IN_BURSTS = "in bursts"

_STRETCHES, _EVEN_STRETCH = (2, 8, 32, 128), 8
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


def is_evener_than_chance(data: Measurements) -> bool:
    """Whether long values and short ones tend to make up for each other."""
    ranks = data[:_MOST_LOOKED_AT].ranks()
    freedom = len(ranks) // _EVEN_STRETCH - 1
    return freedom >= _FEWEST_STRETCHES and burstiness(ranks, _EVEN_STRETCH) < min(
        0.5, stats.chi2.ppf(_CHANCE, freedom) / freedom
    )


def law_of_series(data: Measurements) -> Choice:
    """A chain keeps either bursts or a pattern. Where there are both, a pattern that explains most comes first."""
    bursts, pattern = burstiest_stretch(data), pattern_in(data)
    if pattern and (not bursts or pattern[1] > 0.5) and (choice := _repeating(data, *pattern)):
        return choice
    return (bursts and _in_bursts(data, *bursts)) or law_for(data)


def _repeating(data: Measurements, length: int, explained: float) -> Choice | None:
    places = [data[place::length] for place in range(length)]
    if min(len(own.exact) for own in places) < _FEWEST_IN_A_STATE:
        return None
    chain = chain_from(np.arange(length), [law_for(own, coarse=True).law for own in places], decimals=0)
    return Choice(chain, f"a pattern of {length}", f"the place in it explains {explained:.0%} of the variation")


def _in_bursts(data: Measurements, stretch: int, ratio: float) -> Choice | None:
    states = likely_states(data)
    usable = np.bincount(states, ~data.stopped) >= _FEWEST_IN_A_STATE
    if usable.sum() < 2:
        return None
    # A state in which next to no job finished joins the usable one above it, or else the highest.
    states = np.minimum(np.cumsum(usable) - usable, usable.sum() - 1)[states]
    laws = [law_for(data[states == state], coarse=True).law for state in range(usable.sum())]
    reason = f"sums of {stretch} vary {ratio:.1f} times as much as by chance"
    return Choice(chain_from(states, laws, decimals=4), f"{IN_BURSTS}, of {len(laws)} levels", reason)
