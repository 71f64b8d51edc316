"""Whether a user's releases keep to a fixed interval, and if so with what offset, jitter and missing jobs.

They do if they keep to a beat, and do not stray ever further from it as random gaps would.
"""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.fitting.bursts import burstiest_stretch
from ldfenv.fitting.measurements import Measurements
from ldfenv.fitting.plain import rounded
from ldfenv.support.arrays import FloatArray

_FEWEST, _FEWEST_WITH_JITTER = 8, 32  # releases, to see a rhythm in gaps that are nearly equal, and in others
_MOST_JITTER = 3  # intervals, as a standard deviation
_MOST_TIES, _MOST_ON_ONE_BEAT = 0.3, 0.02  # shares of the releases. With more, they come in batches.
_MOST_PAUSES = 3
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
    if np.mean(np.diff(times) == 0) > _MOST_TIES:
        return None
    found: list[Rhythm] = []
    for find in (_beats_in_turn, _beats_by_search):
        if (beats := find(times)) is not None and (rhythm := _rhythm(times, beats)):
            found.append(rhythm._replace(first=rhythm.first + releases[0]))
            if rhythm.delays.max() < rhythm.interval / 2:  # so no job can be missing, or on another beat
                break
    return min(found, key=lambda rhythm: round(rhythm.delays.std() / rhythm.interval, 2), default=None)


def clock_step(releases: FloatArray) -> float:
    """The greatest power of ten of which every gap is a whole multiple, or 0."""
    gaps = np.diff(releases[:_MOST_SEARCHED])
    for step in 10.0 ** (math.floor(math.log10(gaps.max() or 1)) - np.arange(8)):
        if np.allclose(gaps / step, np.rint(gaps / step), rtol=0, atol=1e-3):
            return float(step)
    return 0.0


def _beats_in_turn(times: FloatArray) -> FloatArray | None:
    """If no job is missing. Random gaps add up, so releases stray ever further from a beat. Jitter does not."""
    gaps, beats = np.diff(times), np.arange(len(times), dtype=float)
    if gaps.std() <= 1e-6 * gaps.mean():
        return beats
    if len(times) < _FEWEST_WITH_JITTER:
        return beats if len(times) >= _FEWEST and gaps.std() < 0.05 * gaps.mean() else None
    strays = times - np.polyval(np.polyfit(beats, times, 1), beats)
    of_a_random_walk = gaps.var() * len(times) / 15  # its variance about its own line
    is_slight = strays.std() < 0.01 * gaps.mean()
    is_bounded = strays.var() < min(of_a_random_walk / 5, 10 * gaps.var())  # independent jitter has half the gaps'
    return beats if is_slight or (is_bounded and strays.std() < _MOST_JITTER * gaps.mean()) else None


def _beats_by_search(times: FloatArray) -> FloatArray | None:
    """If some are missing: the longest interval at which the releases are in phase, found on ever more of them."""
    if len(times) < _FEWEST_WITH_JITTER or not (typical_gap := np.median(np.diff(times))):
        return None
    head = times[:_FIRST_SEARCHED]
    resolution = 0.2 / np.clip(head[-1], typical_gap, 1e3 * typical_gap)  # a fifth of a beat, over all of the head
    rates = np.arange(0.6 / typical_gap, 1 / (_LEAST_PROBABILITY * typical_gap), resolution)
    coherence = np.abs(_phases(head, rates))
    if coherence.max() < _COHERENCE:
        return None
    rate = rates[np.argmax(coherence > max(0.85 * coherence.max(), _COHERENCE))]  # its multiples are in phase too
    while True:
        rates = rate + np.linspace(-0.6, 0.6, 49) / max(head[-1], typical_gap)
        phases = _phases(head[:: len(head) // _MOST_SEARCHED + 1], rates)
        rate, phase = rates[np.abs(phases).argmax()], phases[np.abs(phases).argmax()]
        if abs(phase) < _COHERENCE:
            return None
        if len(head) == len(times):
            break
        head = times[: 4 * len(head)]
    beats = np.rint(times * rate - np.angle(phase) / (2 * np.pi))
    return beats - beats[0] if np.mean(np.diff(beats) == 0) < _MOST_ON_ONE_BEAT else None


def _phases(times: FloatArray, rates: FloatArray) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(rates, times)).mean(axis=1)


def _rhythm(times: FloatArray, beats: FloatArray) -> Rhythm | None:
    """None if the missing jobs come in spells, which only a law of gaps can give."""
    steps = np.diff(beats)
    probability = 1 / max(np.minimum(steps, 20 * np.median(steps)).mean(), 1)
    is_pause = (1 - probability) ** np.maximum(steps - 1, 0) < 1e-4 / len(steps)
    if is_pause.sum() > _MOST_PAUSES or probability < _LEAST_PROBABILITY:
        return None
    if probability < 0.98 and burstiest_stretch(Measurements.whole(steps[~is_pause])):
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
