"""How deficits move over the length of a run: whether they grow, and whether their mean has come to rest.

A mean has come to rest if both of these hold:

- Leaving out the first quarter of each run does not raise it significantly by 1%, or lower it by 20%.
- A run lasts 40 times as long as the total deficit takes to forget its past. If some user's failures are rare, and a
  run is under 100 times the relaxation time of a queue with those failures, it must last 130 times as long.
"""

import numpy as np

from ldfenv.metrics.statistics import estimate, mean_and_margin
from ldfenv.support.arrays import BoolArray, FloatArray

FEWEST_SEEDS = 4  # with fewer, stretches of each run stand in for seeds
STABLE, UNSTABLE = 0.99, 0.999  # the confidence that each verdict needs
# A walk with no drift, held above 0, rises as the root of time: over the last three quarters of a run, by 0.16 of
# the spread of its free slopes per sixteenth. The floor at 0 narrows the spread that we see, hence a little more.
_WANDER = 0.2
_MEMORIES_IN_A_RUN, _MEMORIES_IF_WARY = 40, 130  # times the periods in which the total deficit forgets its past
_BIAS_THAT_MATTERS, _FALL_THAT_MATTERS = 0.01, 0.2  # as shares of the mean
_ERRORS_IF_ALONE = 2  # standard errors of the mean, of which that bias has about half
_FLAT = 1e-3  # a spread that is no more than this share of the level


def with_total(by_user: FloatArray) -> FloatArray:
    """The total joins the users as one more column."""
    return np.concatenate([by_user, by_user.sum(axis=-1, keepdims=True)], axis=-1)


def _stretches(windows: FloatArray, count: int) -> FloatArray:
    return np.stack([part.mean(axis=1) for part in np.array_split(windows, count, axis=1)], axis=1)


class Trend:
    """Of mean positive deficits over four or more equal windows of each run, shape (seeds, windows, users).

    Only positive deficits count, so under signed deficits a growing surplus cannot hide a shortfall. Each answer has
    an entry for each user, and then one for the total. So has each `tolerance`, which is growth per period.

    Attributes:
        slopes: Each seed's growth per period, from the second quarter of its run to the last.
        growth: That of the total, with its interval.
    """

    def __init__(self, windows: FloatArray, periods: int) -> None:
        self._windows, self._periods = with_total(windows), periods
        quarters = _stretches(self._windows, 4)
        self._levels = quarters.mean(axis=0)
        self._sure = 1 - (1 - UNSTABLE) / self._windows.shape[-1]
        self.slopes = (quarters[:, 3] - quarters[:, 1]) / (periods / 2)
        self.growth = estimate(self.slopes[:, -1])

    def _slopes_by_stretch(self) -> FloatArray:
        """Runs that all grow, but at different rates, show it better stretch by stretch than seed by seed."""
        rises = np.diff(_stretches(self._windows, 16)[:, 4:], axis=1)
        return rises.reshape(-1, rises.shape[-1]) / (self._periods / 16)

    def _independent_slopes(self) -> FloatArray:
        return self.slopes if len(self.slopes) >= FEWEST_SEEDS else self._slopes_by_stretch()

    def grows(self, tolerance: FloatArray, *, bursty: bool) -> BoolArray:
        """Steadily, and by more than the tolerance. If `bursty`, also by more than a random walk with no drift."""
        slopes, levels = self._slopes_by_stretch(), self._levels
        # Linear growth rises as much late as early. A random walk on the boundary rises about half as much.
        sustained = levels[3] - levels[2] >= 0.75 * (levels[1] - levels[0])
        least = tolerance + bursty * _WANDER * slopes.std(axis=0)
        growing = (np.subtract(*mean_and_margin(slopes, self._sure)) > least) & sustained
        return growing & (self.growth.value > 0)  # while a large start is paid off, some users' deficits rise

    def stays_within(self, tolerance: FloatArray) -> BoolArray:
        return np.add(*mean_and_margin(self._independent_slopes(), STABLE)) <= tolerance

    def rises(self) -> BoolArray:
        """By over a twentieth of its level. Less may be only the phase of a periodic system."""
        least_slope = np.subtract(*mean_and_margin(self._independent_slopes(), self._sure))
        return least_slope * self._periods / 2 > 0.05 * self._levels[1] + 1e-9 * self._periods


def drift_of(windows: FloatArray, periods: int, warmup: int, *, wary: bool = False) -> str:
    """How the mean total deficit would move in a longer run: "rising", "falling", or "" if it has come to rest.

    A run that was lucky forgets its past sooner, and has too low a mean. So where something else says that the run
    is short, be `wary`, and ask for more.
    """
    totals = windows.sum(axis=-1)
    if totals.shape[1] < 4:
        return ""
    # A move to a far level has too little noise for the memory below to catch it.
    means, later = totals.mean(axis=1), totals[:, totals.shape[1] // 4 :]
    bias, margin = mean_and_margin(later.mean(axis=1) - means, STABLE)
    if len(totals) == 1:  # so the run's own later windows must show its noise
        margin = _ERRORS_IF_ALONE * later.std() * np.sqrt((1 + 2 * _memory(later)) / later.size)
    least = np.nan_to_num([margin, mean_and_margin(means, 0.975)[1] / 2, _BIAS_THAT_MATTERS * means.mean()]).max()
    if bias > least + 1e-9:
        return "rising"
    if bias < -least - 1e-9 and -bias > _FALL_THAT_MATTERS * means.mean():
        return "falling"
    memories = _MEMORIES_IF_WARY if wary else _MEMORIES_IN_A_RUN
    if warmup + periods >= memories * _memory(totals) * periods / totals.shape[1]:
        return ""
    return "falling" if -bias > least else "rising"  # deficits mostly start from 0, so only a clear fall is one


def _memory(series: FloatArray) -> float:
    """The windows in which each row forgets its past: the sum of its autocorrelations, until they first reach 0."""
    centred = series - series.mean(axis=1, keepdims=True)
    if (squares := (centred**2).sum()) <= _FLAT**2 * (series**2).sum():
        return 0.0
    memory = 0.0
    for lag in range(1, series.shape[1]):
        if (correlation := (centred[:, lag:] * centred[:, :-lag]).sum() / squares) <= 0:
            break
        memory += correlation
    return memory
