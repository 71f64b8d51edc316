"""A series of measurements, some of which may be only lower bounds, and what it shows with no law assumed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import stats

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.systems.workloads.atoms import Atoms

_UNSEEN_VALUES = 8


@dataclass(frozen=True, eq=False)
class Measurements:
    """In the order of their jobs. Where a job was `stopped`, its true value is above the one that is given."""

    values: FloatArray
    stopped: BoolArray

    @classmethod
    def whole(cls, values: FloatArray) -> Self:
        return cls(values, np.zeros(len(values), np.bool_))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | BoolArray | IntArray) -> Self:
        return type(self)(self.values[rows], self.stopped[rows])

    @cached_property
    def exact(self) -> FloatArray:
        """The values that are no mere bounds, sorted."""
        return np.sort(self.values[~self.stopped])

    @cached_property
    def bounds(self) -> FloatArray:
        """The others, sorted. A job that never ran says nothing, and is left out."""
        return np.sort(self.values[self.stopped & (self.values > 0)])

    @property
    def greatest(self) -> float:
        return float(self.values.max())

    @cached_property
    def _seen(self) -> Atoms:
        """Kaplan and Meier's estimate. Its masses add up to less than 1 if the greatest value is a bound."""
        if not len(self.bounds):
            values, counts = np.unique(self.exact, return_counts=True)
            return Atoms(values, counts / len(self.exact))
        below = stats.ecdf(stats.CensoredData(self.exact, right=self.bounds)).cdf
        masses = np.diff(below.probabilities, prepend=0)
        return Atoms(below.quantiles[masses > 0], masses[masses > 0])

    @property
    def unseen(self) -> float:
        """The share of jobs that need more than the greatest value, and so of which the log shows no more."""
        share = 1 - float(self._seen.masses.sum())
        return share if share > 1e-9 else 0.0

    @cached_property
    def atoms(self) -> Atoms:
        """Their own distribution. What is `unseen` falls off exponentially, as the top fifth of the rest does.

        That is a guess, so its mean is kept within twice the greatest value.
        """
        if not self.unseen:
            return self._seen
        start = self.exact[len(self.exact) * 4 // 5]
        mean_excess = np.maximum(self.values - start, 0).sum() / max(np.count_nonzero(self.exact > start), 1)
        chances = (np.arange(_UNSEEN_VALUES) + 0.5) / _UNSEEN_VALUES
        beyond = self.greatest + np.clip(mean_excess, self.greatest / 100, self.greatest) * -np.log1p(-chances)
        masses = np.full(_UNSEEN_VALUES, self.unseen / _UNSEEN_VALUES)
        return Atoms(np.append(self._seen.values, beyond), np.append(self._seen.masses, masses))

    def quantiles(self, shares: FloatArray) -> FloatArray:
        """The values that these shares of all are at or below."""
        values, masses = self.atoms
        return values[np.searchsorted(masses.cumsum()[:-1], shares - 1e-12)]

    def share_above(self, points: FloatArray) -> FloatArray:
        return share_above(self.atoms, points)

    def filled_in(self) -> FloatArray:
        """The values, with each bound replaced by the mean of what is above it."""
        values, masses = self.atoms
        filled, bounds = self.values.copy(), self.values[self.stopped]
        above = share_above(Atoms(values, masses * values), bounds) / np.maximum(self.share_above(bounds), 1e-300)
        filled[self.stopped] = np.maximum(above, bounds)
        return filled

    def ranks(self) -> FloatArray:
        """Each one's place in the distribution, from 0 to 1. A bound has the mean of the places above it."""
        above, at_or_above = self.share_above(self.values), self.share_above(np.nextafter(self.values, -np.inf))
        return 1 - (above + at_or_above * ~self.stopped) / 2


def share_above(atoms: Atoms, points: FloatArray) -> FloatArray:
    tails = np.append(atoms.masses[::-1].cumsum()[::-1], 0)
    return tails[np.searchsorted(atoms.values, points, side="right")]
