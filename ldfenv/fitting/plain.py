"""Laws by counting and by moments, with no test. They have few enough digits to be read in a scenario file.

`gamma_by_moments`, `binned` and `chain_of_levels` made the built-in scenarios, whose scripts must go on giving them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.systems.workloads.laws import Constant, Discrete, Gamma, Law
from ldfenv.systems.workloads.markov import Markov

_EQUAL_BINS = 16
_FEWEST_IN_A_BIN = 4  # measurements


def gamma_by_moments(values: FloatArray) -> Law:
    """The gamma law with their mean and variance, or a constant if they do not vary."""
    mean, variance = values.mean(), values.var()
    if values.min() == values.max():
        return Constant(value=float(values[0]))
    return Gamma(shape=rounded(mean * mean / variance), scale=rounded(variance / mean))


def binned(values: FloatArray) -> Discrete:
    """Their own distribution, as the means of 16 equal shares. The top one is halved again and again, for the tail."""
    ordered, shares = np.sort(values), list(np.arange(1, _EQUAL_BINS) / _EQUAL_BINS)
    while (1 - shares[-1]) / 2 * len(values) >= _FEWEST_IN_A_BIN:
        shares.append((1 + shares[-1]) / 2)
    bins = [part for part in np.split(ordered, np.rint(np.array(shares) * len(values)).astype(int)) if len(part)]
    means, places = np.unique([rounded(part.mean()) for part in bins], return_inverse=True)
    [chances] = as_chances(np.bincount(places, [len(part) for part in bins])[None], decimals=6)
    return Discrete(values=tuple(means.tolist()), probabilities=tuple(chances.tolist()))


def chain_of_levels(values: FloatArray, *, states: int = 6, window: int = 25) -> Markov:
    """For work or gaps that come in bursts.

    A value's state is the quantile of the moving average over the `window` around it. Each state's law is gamma.
    """
    level = uniform_filter1d(values, window, mode="wrap")
    quantiles = np.searchsorted(np.quantile(level, np.arange(1, states) / states), level)
    used, sequence = np.unique(quantiles, return_inverse=True)
    return chain_from(sequence, [gamma_by_moments(values[sequence == state]) for state in range(len(used))], decimals=4)


def chain_of_values(values: FloatArray) -> Markov:
    """For a trace with few different values, such as a channel's quality: a state for each."""
    different, sequence = np.unique(values, return_inverse=True)
    return chain_from(sequence, [Constant(value=value) for value in different.tolist()], decimals=5)


def chain_from(sequence: IntArray, laws: Sequence[Any], decimals: int) -> Markov:
    """Its chances are the shares of the steps in this `sequence` of states, which wraps round."""
    counts = np.zeros((len(laws), len(laws)))
    np.add.at(counts, (sequence, np.roll(sequence, -1)), 1)
    return Markov(transitions=as_chances(counts, decimals).tolist(), states=tuple(laws))


def as_chances(counts: np.ndarray, decimals: int) -> FloatArray:
    """Each row over its sum, rounded. It takes more decimals where one that was seen would otherwise be lost."""
    exact = counts / counts.sum(axis=1, keepdims=True)
    while (exact.round(decimals)[counts > 0] == 0).any():
        decimals += 1
    chances = exact.round(decimals)
    chances[np.arange(len(chances)), chances.argmax(axis=1)] += 1 - chances.sum(axis=1)
    return chances.round(decimals)


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
