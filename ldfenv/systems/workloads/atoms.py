"""Any workload's law as a list of values, for bounds that must hold and for the tables of rules."""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import FloatArray
from ldfenv.systems.workloads.laws import Constant, Discrete, Law, Samples, Uniform
from ldfenv.systems.workloads.markov import Markov
from ldfenv.systems.workloads.scipy_laws import Frozen

_POINTS = 4_000
_NEGLIGIBLE = 1e-12


class Atoms(NamedTuple):
    """Values in rising order, and their probabilities."""

    values: FloatArray
    masses: FloatArray


def rounded_down(law: Law) -> Atoms:
    """Of the long run. It is exact for a law with finitely many values, and otherwise a little too small."""
    if isinstance(law, Markov):
        parts = [rounded_down(state) for state in law.states]
        values = np.concatenate([part.values for part in parts])
        masses = np.concatenate([share * part.masses for share, part in zip(law.stationary, parts)])
    elif isinstance(law, Frozen):
        values, masses = law.frozen.ppf(np.arange(_POINTS) / _POINTS + _NEGLIGIBLE), np.full(_POINTS, 1 / _POINTS)
    elif (atoms := law.atoms(min(30 * law.expectation, 1e5))) is not None:
        values, masses = atoms[0], atoms[1].copy()
        masses[values.argmax()] += max(1 - masses.sum(), 0)  # those that were left out
    else:
        values, masses = _on_a_grid(law)
    distinct, places = np.unique(values[masses > 0], return_inverse=True)
    return Atoms(distinct, np.bincount(places, masses[masses > 0]).astype(float))


def _on_a_grid(law: Law) -> tuple[FloatArray, FloatArray]:
    """A coarse grid finds where the mass is, and a fine one covers that."""
    grid = np.geomspace(1e-30, 1e30, 600)
    for _ in range(2):
        below = np.asarray(law.cdf(grid))
        first = min(max(int((below <= _NEGLIGIBLE).sum()) - 1, 0), len(grid) - 2)
        last = min(max(int((below < 1 - _NEGLIGIBLE).sum()), first + 1), len(grid) - 1)
        grid = np.geomspace(grid[first], grid[last], _POINTS)
    return np.append(0.0, grid), np.diff(np.asarray(law.cdf(grid)), prepend=0, append=1)


def chance_within(law: Law, work: float) -> float:
    """That the workload is at most `work`. If that cannot be exact, it errs high."""
    if math.isinf(work):
        return 1.0
    work *= 1 + 1e-9  # the simulator lets no rounding decide
    if (below := law.cdf(np.array([work]))) is not None:
        return float(below[0])
    values, masses = rounded_down(law)
    return 1.0 if values[-1] <= work else float(masses[values <= work].sum())


def top_value(law: Law, above: float) -> float:
    """The value that only this share of the draws is above."""
    values, masses = rounded_down(law)
    return float(values[min(int(np.searchsorted(masses.cumsum(), 1 - above)), len(values) - 1)])


def greatest_value(law: Law) -> float:
    """Infinite unless it is known to be less."""
    if isinstance(law, Markov):
        return max(map(greatest_value, law.states))
    if isinstance(law, Constant | Discrete | Samples):
        return float(rounded_down(law).values[-1])
    if isinstance(law, Frozen):
        return float(law.frozen.support()[1])
    return law.high if isinstance(law, Uniform) else math.inf


def relative_variance(values: FloatArray, masses: FloatArray) -> float:
    """The variance over the square of the mean."""
    mean = values @ masses
    return float((values / mean - 1) ** 2 @ masses) if mean else 0.0
