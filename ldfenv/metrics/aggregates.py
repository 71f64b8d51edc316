"""Statistics over training runs, as Agarwal and others (2021) advise, and as their library rliable computes them.

`scores` has a row for each training seed and a column for each scenario. Axes before those two are a batch.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ldfenv.support.arrays import FloatArray
from ldfenv.support.errors import InputError, finite_array

_RESAMPLES = 2_000


class Interval(NamedTuple):
    """A statistic and its 95% interval: floats, or arrays for a statistic with several entries."""

    value: FloatArray
    low: FloatArray
    high: FloatArray


def interquartile_mean(scores: FloatArray) -> FloatArray:
    """The mean of all runs but the best and the worst quarter."""
    ranked = np.sort(scores.reshape(*scores.shape[:-2], -1), axis=-1)
    cut = ranked.shape[-1] // 4
    return ranked[..., cut : ranked.shape[-1] - cut].mean(axis=-1)


def mean(scores: FloatArray) -> FloatArray:
    return scores.mean(axis=(-2, -1))


def performance_profile(scores: FloatArray, thresholds: FloatArray) -> FloatArray:
    """The share of runs that score above each threshold."""
    return (scores[..., None] > thresholds).mean(axis=(-3, -2))


def probability_of_improvement(scores: FloatArray, others: FloatArray) -> FloatArray:
    """The chance that a run beats one of the `others` on a scenario picked at random. A tie counts half."""
    differences = scores[..., :, None, :] - others[..., None, :, :]
    return (np.sign(differences).mean(axis=(-3, -2, -1)) + 1) / 2


def with_interval(statistic: Callable[..., FloatArray], *scores: ArrayLike, resamples: int = _RESAMPLES) -> Interval:
    """The percentile interval of a stratified bootstrap, which resamples the runs of each scenario apart.

    Each table of `scores` is resampled apart too. The same scores always give the same interval.
    """
    tables = [finite_array("scores", table) for table in scores]
    if any(table.ndim != 2 or not table.size or table.shape[1] != tables[0].shape[1] for table in tables):
        raise InputError("scores need a row for each training seed, and a column for each of the same scenarios")
    bits = np.random.PCG64(0)  # its raw output is the same in every release of NumPy
    resampled = []
    for table in tables:
        rows = bits.random_raw((resamples, *table.shape)) % np.uint64(len(table))
        resampled.append(table[rows.astype(int), np.arange(table.shape[1])])
    low, high = np.quantile(statistic(*resampled), [0.025, 0.975], axis=0)
    return Interval(statistic(*tables), low, high)
