"""Whether a fitted law can be trusted: how it lies on its own rows and on others, and whether their level drifts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from ldfenv.fitting.families import Choice
from ldfenv.fitting.measurements import Measurements, share_above
from ldfenv.support.arrays import FloatArray
from ldfenv.systems.workloads.atoms import rounded_down
from ldfenv.systems.workloads.laws import Law

_HELD_BACK = 0.25
_FEWEST_HELD_BACK = 10  # exact values
_MOST_REFITTED = 100_000
_PARTS, _BLOCKS_IN_A_PART = 4, 8
_DRIFT, _DRIFT_CHANCE = 0.1, 0.002  # the least that is told of, and the chance of telling of none that is there
_FAR = 0.1  # a distance
_SHARES = np.append(np.linspace(0, 0.9, 91), 1 - np.geomspace(0.09, 1e-7, 90))


class Overlay(NamedTuple):
    """The share of so many `rows`, and of a law, that is above each of some `points`."""

    rows: int
    points: FloatArray
    logged: FloatArray
    fitted: FloatArray

    @property
    def distance(self) -> float:
        """The greatest difference between the two, as Kolmogorov's."""
        return float(np.abs(self.logged - self.fitted).max())


class FittedLaw(NamedTuple):
    """One of a user's laws, such as that of its "work", and the evidence for it.

    Attributes:
        own: The law on all the rows, to which it was fitted.
        held_back: A law that was fitted to the earlier rows alone, on the last quarter. None with too few.
        levels: The means of successive blocks of rows.
    """

    quantity: str
    choice: Choice
    own: Overlay
    held_back: Overlay | None
    levels: FloatArray

    def doubts(self) -> list[str]:
        doubts = []
        if drift := _drift(self.levels):
            doubts.append(f"the level of its {self.quantity} drifts: {drift}. The fit takes the log for typical")
        is_steady = np.ptp(self.levels) <= 0.01 * self.levels.mean()
        if (later := self.held_back) and not is_steady and later.distance > max(_FAR, 2 / math.sqrt(later.rows)):
            doubts.append(
                f"a fit of its {self.quantity} to the earlier rows is off by {later.distance:.2f} on the last quarter, "
                "so another day may differ as much"
            )
        return doubts


def with_evidence(quantity: str, data: Measurements, choose: Callable[[Measurements], Choice]) -> FittedLaw:
    choice, cut = choose(data), round(len(data) * (1 - _HELD_BACK))
    earlier, later = data[:cut][-_MOST_REFITTED:], data[cut:]
    has_enough = min(len(earlier.exact), len(later.exact)) >= _FEWEST_HELD_BACK
    held_back = _overlay(choose(earlier).law, later) if has_enough else None
    blocks = np.array_split(data.filled_in(), min(_PARTS * _BLOCKS_IN_A_PART, len(data)))
    return FittedLaw(quantity, choice, _overlay(choice.law, data), held_back, np.array(list(map(np.mean, blocks))))


def _overlay(law: Law, data: Measurements) -> Overlay:
    values = np.minimum(data.quantiles(_SHARES), data.greatest)
    points = np.unique(np.outer(values, [1 - 1e-3, 1 + 1e-3]))  # on both sides, since a listed value was rounded
    return Overlay(len(data), points, data.share_above(points), share_above(rounded_down(law), points))


def _drift(levels: FloatArray) -> str:
    """Whether the log's quarters differ by much, and by more than the blocks within them do."""
    if len(levels) < _PARTS * _BLOCKS_IN_A_PART:
        return ""
    parts = levels.reshape(_PARTS, -1)
    means = parts.mean(axis=1)
    between, within = _BLOCKS_IN_A_PART * means.var(ddof=1), parts.var(axis=1, ddof=1).mean()
    by_chance = stats.f.isf(_DRIFT_CHANCE, _PARTS - 1, len(levels) - _PARTS) * within
    if np.ptp(means) <= _DRIFT * means.mean() or between <= by_chance:
        return ""
    return f"the quarters of the log have means of {', '.join(f'{mean:.3g}' for mean in means)}"
