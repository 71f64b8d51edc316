"""The chance that workloads fit in a period on one core, by convolution on a lattice."""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from ldfenv.support.arrays import FloatArray, IntArray, to_ticks
from ldfenv.systems import ResourceSystem

MAX_CELLS = 1 << 17
MAX_ERROR = 1e-4  # past this, simulation with its standard errors is the more honest answer
_DAMPING = 20.0  # what wraps round is scaled by e to minus this


def members(n_users: int) -> IntArray:
    """Row `s` marks the users in subset `s`, whose bit `i` stands for user `i`."""
    return (np.arange(1 << n_users)[:, None] >> np.arange(n_users)) & 1


class Lattice:
    """Workloads rounded to cells that end exactly at the deadline. Discrete ones fall on cells, unrounded."""

    def __init__(self, masses: FloatArray, continuous: FloatArray, switch: int, classes: IntArray) -> None:
        self._cells = masses.shape[1] - 1
        self._length = fft.next_fast_len(2 * self._cells + 1, real=True)
        self._spectra = fft.rfft(masses, self._length)
        # A continuous law that crowds into one cell acts as an atom, and halving the lattice would not show it.
        self.lumpy = bool((masses.max(axis=1) * continuous).max() > 0.25)
        self._continuous, self._switch, self._classes = continuous, switch, classes

    def along(self, priority: IntArray) -> FloatArray:
        """Each user's chance of finishing under one priority."""
        chances, total = np.zeros(len(priority)), np.ones(1)
        switches = np.cumsum(np.diff(self._classes[priority], prepend=self._classes[priority[0]]) != 0)
        blurred = np.maximum.accumulate(self._continuous[priority])
        for user, last, blur in zip(priority, self._cells - self._switch * switches, blurred):
            if last < 0 or total.sum() < 1e-13:
                break
            total = self._add(total, user)
            chances[user] = total[: last + 1].sum() - 0.5 * blur * total[last]
        return _tidy(chances)

    def roughly_along(self, priority: IntArray) -> FloatArray:
        """The same to within about 1e-8, and far faster for many users. It is for searches, not certificates."""
        spectra, readers = self._damped
        switches = np.cumsum(np.diff(self._classes[priority], prepend=self._classes[priority[0]]) != 0)
        chances, total = np.zeros(len(priority)), np.ones(spectra.shape[1], complex)
        blurred = np.maximum.accumulate(self._continuous[priority])
        for user, last, blur in zip(priority, self._cells - self._switch * switches, blurred):
            if last < 0:
                break
            if (last, blur) not in readers:
                weights = np.exp(np.arange(last + 1) * _DAMPING / self._length)
                weights[last] *= 1 - 0.5 * blur
                reader = fft.rfft(weights, self._length).conj() / self._length
                reader[1 : (self._length + 1) // 2] *= 2
                readers[last, blur] = reader
            total *= spectra[user]
            chances[user] = (total @ readers[last, blur]).real
            if chances[user] < 1e-8:
                break
        return _tidy(chances)

    @cached_property
    def _damped(self) -> tuple[np.ndarray, dict[tuple[int, float], np.ndarray]]:
        """Spectra of masses that fade along the lattice, so that a product needs no trimming of what wraps round."""
        masses = fft.irfft(self._spectra, self._length)[:, : self._cells + 1]
        return fft.rfft(masses * np.exp(np.arange(self._cells + 1) * -_DAMPING / self._length), self._length), {}

    def by_subset(self, most_switches: int) -> FloatArray:
        """The chance that a whole subset finishes, shape (switches + 1, subsets).

        The users are split in two halves, so 2^n chances take 2 * 2^(n/2) convolutions and a product.
        """
        n = len(self._spectra)
        low, high = self._sums(range(n // 2)), self._sums(range(n // 2, n))
        below = low.cumsum(axis=1)
        blurred = members(n) @ self._continuous > 0
        chances = np.zeros((most_switches + 1, 1 << n))
        for switches in range(most_switches + 1):
            if (last := self._cells - self._switch * switches) >= 0:
                flipped = np.ascontiguousarray(high[:, last::-1])
                within, on_edge = flipped @ below[:, : last + 1].T, flipped @ low[:, : last + 1].T
                # Half of a rounded workload's last cell lies past the deadline.
                chances[switches] = within.ravel() - 0.5 * blurred * on_edge.ravel()
        return _tidy(chances)

    def _add(self, total: FloatArray, user: int) -> FloatArray:
        return fft.irfft(fft.rfft(total, self._length) * self._spectra[user], self._length)[..., : self._cells + 1]

    def _sums(self, users: range) -> FloatArray:
        totals = np.eye(1, self._cells + 1)
        for user in users:
            totals = np.concatenate([totals, self._add(totals, user)])
        return totals


def _tidy(chances: FloatArray) -> FloatArray:
    return np.clip(chances, 0, 1).round(13)


def lattice_for(system: ResourceSystem, least_cells: int) -> tuple[Lattice, float] | None:
    """A lattice for a one-core system and an estimate of its error, or None if convolution cannot serve."""
    serial = system.serial
    if serial is None or not system.sampler.independent:
        return None
    capacity = system.period * system.resources[system.task_resources[0]].core_speeds[0]
    laws = [task.workload for _, task in system.tasks]
    atoms = [law.atoms(capacity) for law in laws]
    if any(found is None and law.cdf(np.ones(1)) is None for law, found in zip(laws, atoms)):
        return None
    points = np.concatenate([[capacity, serial.switch_work], *(found[0] for found in atoms if found)])
    points = points[points <= serial.capacity]
    ticks = to_ticks(points)
    if capacity > 1e9 or not np.allclose(ticks / 1e9, points, rtol=1e-12, atol=0):
        return None
    grains = int(ticks[0]) // int(np.gcd.reduce(ticks.astype(np.int64)))
    continuous = np.array([found is None for found in atoms], dtype=float)

    def build(cells: int) -> Lattice:
        step, masses = capacity / cells, np.zeros((len(laws), cells + 1))
        for row, law, found in zip(masses, laws, atoms):
            if found is None:
                row[:] = np.diff(np.asarray(law.cdf((np.arange(cells + 1) + 0.5) * step)), prepend=0)
            else:
                fits = found[0] <= serial.capacity
                np.add.at(row, np.rint(found[0][fits] / step).astype(int), found[1][fits])
        return Lattice(masses, continuous, round(serial.switch_work / step), serial.classes)

    cells = 2 * grains * math.ceil(least_cells / 2 / grains) if continuous.any() else grains
    if cells > MAX_CELLS or cells * len(laws) > 2e7:
        return None
    if not continuous.any():
        return build(cells), 1e-12
    fine, coarse = build(cells), build(cells // 2)
    if fine.lumpy:
        return None
    starts = range(0, len(laws), math.ceil(len(laws) / 16))
    probes = [np.roll(np.arange(len(laws)), -start)[::way] for start in starts for way in (1, -1)]
    error = max(
        float(np.abs(fine.along(probe) - coarse.along(probe)).max()) for probe in probes[: 2000 // len(laws) + 1]
    )
    return (fine, error) if error <= MAX_ERROR else None
