"""The law of a user's speed, which is drawn once a period.

A log of every speed gives the chain directly, and its step becomes the period. With speeds only at the releases, a
speed is taken to hold or to be drawn anew, at the rate that gives the correlation between jobs.
"""

import numpy as np

from ldfenv.fitting.bursts import burstiest_stretch
from ldfenv.fitting.families import Choice, law_for
from ldfenv.fitting.measurements import Measurements
from ldfenv.fitting.plain import as_chances, chain_of_values, rounded
from ldfenv.support.arrays import FloatArray
from ldfenv.systems import Constant, Markov

SEEN_APART = 1.5  # periods. Speeds that were logged less often than this do not show each step.

_MOST_LEVELS = 16
_LEAST_CORRELATION = 0.1  # where less is seen, a level still holds for nearly half the time between the logged ones


def law_of_speeds(speeds: Measurements, periods_apart: float) -> Choice:
    """From speeds that were logged so many periods apart."""
    if not np.ptp(speeds.values) or (periods_apart < SEEN_APART and burstiest_stretch(speeds) is None):
        return law_for(speeds)
    levels = _in_levels(speeds.values)
    if periods_apart < SEEN_APART:
        chain = chain_of_values(levels)
        return Choice(chain, f"a chain of {len(chain.states)} levels", "its steps from period to period were counted")
    # Nothing shows the steps in between. So it keeps its level or draws a new one, at the rate that gives the
    # correlation that was seen.
    values, counts = np.unique(levels, return_counts=True)
    centred = levels - levels.mean()
    correlation = np.clip(
        centred[:-1] @ centred[1:] / max(centred @ centred, 1e-300), _LEAST_CORRELATION, 1 - 1 / len(levels)
    )
    stays = correlation ** (1 / periods_apart)
    transitions = as_chances(stays * np.eye(len(values)) + (1 - stays) * counts / counts.sum(), decimals=5)
    chain = Markov(transitions=transitions.tolist(), states=tuple(Constant(value=value) for value in values.tolist()))
    reason = f"its correlation at {periods_apart:.3g} periods is taken to be {correlation:.2f}"
    return Choice(chain, f"a chain of {len(values)} levels", reason)


def _in_levels(speeds: FloatArray) -> FloatArray:
    """As they are if they take few values, and otherwise as the means of equal shares."""
    edges = np.unique(speeds)
    if len(edges) > 2 * _MOST_LEVELS:
        edges = np.quantile(speeds, np.arange(1, _MOST_LEVELS) / _MOST_LEVELS)
    bins = np.unique(edges.searchsorted(speeds), return_inverse=True)[1]
    return np.array([rounded(mean) for mean in np.bincount(bins, speeds) / np.bincount(bins)])[bins]
