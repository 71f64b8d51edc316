"""Models of the expected payoffs that are quick to search: each gives curves of the pressure from those ahead."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import gammainc

from ldfenv.analysis.payoffs.convolution import Lattice, lattice_for
from ldfenv.analysis.solvers.insertion import Curves
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import kernel
from ldfenv.support.display.progress import working
from ldfenv.systems import ResourceSystem, System
from ldfenv.systems.allocators.parallel import ParallelAllocator
from ldfenv.systems.streams import analysis_stream, shuffle
from ldfenv.systems.workloads.sampler import Sampler

_POINTS = 128  # on each curve
_CELLS = 256  # in the histogram of a user's work
_LATTICE = 2048  # cells in a period, for convolution
_BINS = 16  # of a curve that is fitted to simulated periods
_MOST_BY_SET = 8  # users, for a simulated payoff behind each set
_MOST_BY_PAIR = 48  # users, for a fitted push of each on each


def model_of(system: System) -> Curves:
    """The closest model that the system's kind and size allow."""
    if isinstance(system, ResourceSystem):
        if (convolved := _by_convolution(system)) is not None:
            return convolved
        switching = system.serial is not None and system.serial.switch_work > 0
        if (system.n_users > _MOST_BY_SET or switching) and (queued := by_work_ahead(system)) is not None:
            return queued
    return _by_set_ahead(system) if system.n_users <= _MOST_BY_SET else _by_fit(system)


def _padded(curves: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.column_stack([curves, curves[:, -1]]))


def _work(system: ResourceSystem, room: float) -> tuple[IntArray, FloatArray]:
    """The users by size, and rows of their work in that order, in periods. Work that cannot fit is cut short.

    Drawing in order of size means that the order in which users are listed changes nothing.
    """
    by_size = np.argsort(system.mean_work()[1], kind="stable")
    sampler = Sampler([system.tasks[user][1].workload for user in by_size])
    draws = sampler.resample(analysis_stream(0), min(30_000, 4_000_000 // system.n_users))
    return by_size, np.minimum(draws / room, 1.001)


def _by_convolution(system: ResourceSystem) -> Curves | None:
    """For a few users on one core. User `j` pushes by 2^j, so the pressure names the set ahead."""
    n, serial = system.n_users, system.serial
    if serial is None or n > (12 if serial.switch_work > 0 else 16):
        return None
    if (found := lattice_for(system, _LATTICE)) is not None:
        lattice = found[0]
    elif system.sampler.independent:  # a rougher lattice, on which atoms and switches are rounded
        by_size, work = _work(system, serial.capacity)
        cells = np.rint(work * _LATTICE).astype(int).T[by_size.argsort()]
        masses = np.array([np.bincount(row, None, _LATTICE + 2)[: _LATTICE + 1] for row in cells]) / len(work)
        lattice = Lattice(masses, np.zeros(n), round(serial.switch_work / serial.capacity * _LATTICE), serial.classes)
    else:
        return None
    bits, values, switching = np.ldexp(1.0, np.arange(n)), serial.values / TICKS, serial.switch_work > 0
    chances = lattice.by_subset((n - 1) * switching).reshape(1, -1)
    rates = values / np.clip(system.mean_work()[1], 1e-9 * serial.capacity, serial.capacity)
    return Curves(bits[None], bits, 2.0**n * switching, _padded(chances), values, rates)


def by_work_ahead(system: ResourceSystem) -> Curves | None:
    """For one task a user on equal cores. The pressure is the mean work ahead, with the switches.

    A task's start is taken to follow a gamma law, whose mean and variance depend on the pressure alone.
    """
    shortcut = system.allocator()
    if system.serial is not None:
        cores, room, switch, values = 1, system.serial.capacity, system.serial.switch_work, system.serial.values
    elif isinstance(shortcut, ParallelAllocator):
        cores, room, switch, values = shortcut.cores, shortcut.deadline * shortcut.speed, 0.0, shortcut.values
    else:
        return None
    n, (by_size, work) = system.n_users, _work(system, room)
    means = np.maximum(work.mean(axis=0), 1e-9)
    ahead, start, variance = _start_times(work[: 1_000_000 // n], means, min(cores, n))

    def in_time(pressure: FloatArray, needed: FloatArray) -> FloatArray:
        mean = np.interp(pressure, ahead, start) + np.maximum(pressure - ahead[-1], 0) / cores + 1e-12
        scale = np.maximum(np.interp(pressure, ahead, variance) / mean, 1e-9 * mean)
        return gammainc((mean / scale)[:, None], np.maximum(1 - needed, 0) / scale[:, None])

    # The curves span only the pressures at which some chance is changing.
    longest, wide = min(work.max(), 1.0) + 1e-12, np.linspace(0, ahead[-1] + n * switch / room, 16 * _POINTS)
    worst, best = in_time(wide, np.array([longest, 0])).T
    low = wide[max(int((worst > 1 - 1e-6).sum()) - 1, 0) if worst[-1] <= 1 - 1e-6 else 0]
    high = wide[min(int((best > 1e-6).sum()) + 1, len(wide) - 1)]
    scale, edges = (_POINTS - 1) / (high - low), np.linspace(0, longest, _CELLS + 1)
    masses = np.array([np.histogram(column, _CELLS, (0, longest))[0] for column in work.T]) / len(work)
    curves = masses @ in_time(np.linspace(low, high, _POINTS), (edges[1:] + edges[:-1]) / 2).T
    curves, listed = np.minimum.accumulate(curves, axis=1), by_size.argsort()
    stakes = curves[:, 0]
    if cores > 1:  # a long task's chance falls sooner than a short one's, so it has more to lose by waiting
        stakes = 1.1 * stakes - curves[:, np.argmax(curves.mean(axis=0) <= 2 / 3 * stakes.mean())]
    pushes, rates = means[None, listed] * scale, values / TICKS * (stakes / means)[listed]
    return Curves(
        pushes, np.full(n, -low * scale), switch / room * scale, _padded(curves[listed]), values / TICKS, rates
    )


def _start_times(work: FloatArray, means: FloatArray, cores: int) -> FloatArray:
    """For each place in a random priority: the mean work ahead, the mean start, and its variance given that work."""
    priorities, rows = _random_priorities(analysis_stream(4), *work.shape), np.arange(len(work))
    free, ahead, moments = np.zeros((len(work), cores)), np.zeros(len(work)), [(0.0, 0.0, 0.0)]
    core = free.argmin(axis=1)
    for users in priorities.T:
        free[rows, core] += work[rows, users]
        ahead += means[users]
        core = free.argmin(axis=1)
        (spread, shared), (_, variance) = np.cov(ahead, free[rows, core])
        moments.append((ahead.mean(), free[rows, core].mean(), variance - shared**2 / (spread + 1e-18)))
    return np.array(moments).T


def _simulated(system: System, task_runs: int) -> tuple[IntArray, FloatArray]:
    """Each user's place and payoff in periods under random priorities, a user to a row."""
    n, stream = system.n_users, analysis_stream(0)
    most = 400_000 if system.is_compiled else 20_000
    periods = max(min(most, task_runs // max(system.sampler.size, n)), 500)
    priorities, payoffs = _random_priorities(stream, periods, n), np.zeros((n, periods))
    with working("Simulating periods under random priorities", periods) as advance:
        for rows in np.array_split(np.arange(periods), 20):
            payoffs[:, rows] = system.play(system.sampler.resample(stream, len(rows)), priorities[rows])[0].T / TICKS
            advance(len(rows))
    return np.ascontiguousarray(priorities.argsort(axis=1).T), payoffs


def _by_set_ahead(system: System) -> Curves:
    """For a few users of any system: the mean payoff behind each set, in whatever order that comes."""
    n, (places, payoffs) = system.n_users, _simulated(system, 3_000_000)
    bits, curves = np.ldexp(1.0, np.arange(n)), np.zeros((n, 1 << n))
    for user, sets in enumerate(_sums_ahead(bits, places).astype(int)):
        curves[user] = np.bincount(sets, payoffs[user], 1 << n) / np.maximum(np.bincount(sets, None, 1 << n), 1)
    rates = curves[:, 0] / _burdens(system)
    return Curves(bits[None], np.zeros(n), 0.0, _padded(curves), np.ones(n), rates)


def _by_fit(system: System) -> Curves:
    """For any system: a falling curve through each user's payoffs, against fitted pushes or else the burdens ahead."""
    n = system.n_users
    places, payoffs = _simulated(system, 1_500_000 if n <= _MOST_BY_PAIR else 4_000_000)
    if n <= _MOST_BY_PAIR:
        pushes = np.array([_losses(places < places[user], payoffs[user]) for user in range(n)]) * (1 - np.eye(n))
        pressures = np.array([np.einsum("j,jt->t", pushes[user], places < places[user]) for user in range(n)])
        low, span = pressures.min(axis=1), np.ptp(pressures, axis=1)[:, None] + 1e-12
        harm = np.maximum(pushes.sum(axis=0), 0)
        harm += 0.01 * harm.mean() + 1e-12
    else:
        harm = _burdens(system)
        pushes, pressures, low, span = harm[None], _sums_ahead(harm, places), np.zeros(n), np.array([[harm.sum()]])
    curves = np.array([_falling_curve(*each) for each in zip((pressures - low[:, None]) / span, payoffs)])
    scale = (_POINTS - 1) / span
    # Where pushes are only a guess, the first order is by weight alone, as LDF's is.
    rates = curves[:, 0] / harm if n <= _MOST_BY_PAIR else np.ones(n)
    return Curves(pushes * scale, -low * scale[:, 0], 0.0, _padded(curves), np.ones(n), rates)


def _sums_ahead(pushes: FloatArray, places: IntArray) -> FloatArray:
    return np.take_along_axis(pushes[places.argsort(axis=0)].cumsum(axis=0), places, axis=0) - pushes[:, None]


def _losses(ahead: BoolArray, gained: FloatArray) -> FloatArray:
    """Least squares. In a random priority the indicators of being ahead have covariance (2 I + 1 1') / 12."""
    moments = np.einsum("jt,t->j", ahead, gained.mean() - gained) / len(gained)
    return 6 * (moments - moments.sum() / (len(ahead) + 1))


def _burdens(system: System) -> FloatArray:
    """Each user's share of each resource, weighted by how busy that is. Equal where there are no resources."""
    if not isinstance(system, ResourceSystem):
        return np.ones(system.n_users)
    (users, work), where = system.mean_work(), np.array(system.task_resources)
    speeds = np.array([sum(resource.core_speeds) for resource in system.resources])
    shares = np.clip(work / (system.period * speeds[where]), 1e-9, 1)
    return np.bincount(users, shares * np.bincount(where, shares)[where]).astype(float)


def _falling_curve(pressure: FloatArray, gained: FloatArray) -> FloatArray:
    bins = (pressure * _BINS).astype(int)
    counts = np.bincount(bins)
    seen = counts > 0
    centres, means = (np.bincount(bins, values)[seen] / counts[seen] for values in (pressure, gained))
    falling = isotonic_regression(means, weights=counts[seen], increasing=False).x
    return np.interp(np.linspace(0, 1, _POINTS), centres, falling)


def _random_priorities(stream: Stream, periods: int, n_users: int) -> IntArray:
    priorities = np.zeros((periods, n_users), np.int64)
    _shuffle_each(stream, priorities)
    return priorities


@kernel
def _shuffle_each(stream: Stream, priorities: IntArray) -> None:
    for row in range(len(priorities)):
        shuffle(stream, priorities[row])
