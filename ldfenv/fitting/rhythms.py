"""Whether a user's releases keep to a fixed interval, and if so with what offset, jitter and missing jobs."""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.fitting.plain import rounded
from ldfenv.support.arrays import FloatArray

_FEWEST = 8  # releases, to see a rhythm among any but equal gaps
_LEAST_PROBABILITY = 0.05
_FIRST_SEARCHED, _MOST_SEARCHED = 64, 20_000  # releases
_COHERENCE = 0.55  # of releases that keep to a beat: 1 with no jitter, and near 0 at random


class Rhythm(NamedTuple):
    """Releases are due at `first` and each `interval` from there. Each came so many `delays` after its time.

    `probability` is the share of those times that had a job, apart from the `pauses`.
    """

    interval: float
    first: float
    delays: FloatArray
    probability: float
    pauses: int


def rhythm_of(releases: FloatArray) -> Rhythm | None:
    """None if these sorted instants have none."""
    times = releases - releases[0]
    for find in (_beats_in_turn, _beats_by_search):
        if (beats := find(times)) is not None and (rhythm := _rhythm(times, beats)):
            return rhythm._replace(first=rhythm.first + releases[0])
    return None


def _beats_in_turn(times: FloatArray) -> FloatArray | None:
    """If no job is missing. Random gaps add up, so releases stray ever further from a beat. Jitter does not."""
    gaps, beats = np.diff(times), np.arange(len(times), dtype=float)
    if gaps.std() <= 1e-6 * gaps.mean():
        return beats
    if len(times) < 4 * _FEWEST:
        return beats if len(times) >= _FEWEST and gaps.std() < 0.05 * gaps.mean() else None
    strays = times - np.polyval(np.polyfit(beats, times, 1), beats)
    by_chance = gaps.var() * len(times) / 15  # the variance of a random walk about its line
    is_slight = strays.std() < 0.01 * gaps.mean()
    stays_near = strays.var() < min(by_chance / 5, 10 * gaps.var()) and strays.std() < 3 * gaps.mean()
    return beats if is_slight or stays_near else None


def _beats_by_search(times: FloatArray) -> FloatArray | None:
    """If some are missing: the longest interval at which the releases are in phase, found on ever more of them."""
    gaps = np.diff(times)
    if len(times) < 4 * _FEWEST or not (typical := np.median(gaps)):
        return None
    head = times[:_FIRST_SEARCHED]
    rates = np.arange(0.6 / typical, 1 / (_LEAST_PROBABILITY * typical), 0.2 / min(head[-1] or typical, 1e3 * typical))
    coherence = np.abs(_phases(head, rates))
    if coherence.max() < _COHERENCE:
        return None
    rate = rates[np.argmax(coherence > max(0.85 * coherence.max(), _COHERENCE))]  # its multiples are in phase too
    while True:
        longer = times[: 4 * len(head)]
        rates = rate + np.linspace(-0.6, 0.6, 49) / max(head[-1], typical)
        phases = _phases(head[:: len(head) // _MOST_SEARCHED + 1], rates)
        rate, phase = rates[np.abs(phases).argmax()], phases[np.abs(phases).argmax()]
        if abs(phase) < _COHERENCE:
            return None
        if len(head) == len(times):
            break
        head = longer
    beats = np.rint(times * rate - np.angle(phase) / (2 * np.pi))
    return beats - beats[0] if (np.diff(beats) == 0).mean() < 0.02 else None


def _phases(times: FloatArray, rates: FloatArray) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(rates, times)).mean(axis=1)


def _rhythm(times: FloatArray, beats: FloatArray) -> Rhythm | None:
    """None if the missing jobs come in spells, which only a law of gaps can give."""
    steps = np.diff(beats)
    probability = 1 / max(np.minimum(steps, 20 * np.median(steps)).mean(), 1)
    is_pause = (1 - probability) ** np.maximum(steps - 1, 0) < 1e-4 / len(steps)
    if is_pause.sum() > 3 or probability < _LEAST_PROBABILITY:
        return None
    interval = _simplest_interval(times, beats)
    strays = times - beats * interval
    probability = rounded(min(1 / steps[~is_pause].mean(), 1))
    return Rhythm(interval, float(strays.min()), strays - strays.min(), probability, int(is_pause.sum()))


def _simplest_interval(times: FloatArray, beats: FloatArray) -> float:
    """That with the fewest digits, within three standard errors of the best."""
    best, start = np.polyfit(beats, times, 1)
    error = (times - start - best * beats).std() / (beats.std() * math.sqrt(len(beats)))
    candidates = (rounded(best, digits) for digits in range(1, 13))
    return next((interval for interval in candidates if abs(interval - best) <= 3 * error + 1e-11 * best), float(best))
