"""The search of `approx-max-weight@1`. Results were recorded with it, so nothing here may change what it decides.

From periods under random priorities it fits a model: each user ahead of `i` adds some pressure on `i`, and
`i`'s expected payoff is a falling curve of the total. A local search then moves one user at a time.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from ldfenv.analysis.solvers.insertion import MAX_SEARCH_USERS
from ldfenv.support.arrays import TICKS, FloatArray, IntArray
from ldfenv.support.compiling.jit import inlined, kernel
from ldfenv.support.display.progress import working
from ldfenv.support.errors import whole_number
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.priorities import sort_descending
from ldfenv.systems.streams import analysis_stream, shuffle

_POINTS = 512  # on each curve
_BINS = 32
_REACH = 16  # places that one move may span
_PASSES = 2


class FirstSolver(NamedTuple):
    """`pushes[i, j]` is the pressure on `i` from `j`, in points of `i`'s curve, counted from `origins[i]`."""

    pushes: FloatArray
    origins: FloatArray
    curves: FloatArray
    rates: FloatArray
    pressure: FloatArray
    gains: FloatArray

    @kernel
    def solve(self, weights: FloatArray, priority: IntArray) -> None:
        n = len(weights)
        for user in range(n):
            self.gains[user] = weights[user] * self.rates[user]
        sort_descending(self.gains, priority)
        for place in range(n):
            user, pressure = priority[place], 0.0
            for ahead in range(place):
                pressure += self.pushes[user, priority[ahead]]
            self.pressure[user] = self.origins[user] + pressure
            self.gains[user] = weights[user] * _payoff(self, user, self.pressure[user])
        for _ in range(_PASSES):
            moved = False
            for place in range(n):
                target = _best_place(self, weights, priority, place)
                moved |= target != place
                for step in range(place, target, 1 if target > place else -1):
                    _swap(self, weights, priority, step if target > place else step - 1)
            if not moved:
                break


@inlined
def _payoff(s: FirstSolver, user: int, pressure: float) -> float:
    return s.curves[np.uint64(user), np.uint64(min(max(pressure, 0.0), _POINTS - 1.0))]


@inlined
def _best_place(s: FirstSolver, weights: FloatArray, priority: IntArray, place: int) -> int:
    user, target, best = priority[place], place, 0.0
    for way in (-1, 1):
        pressure, others = s.pressure[user], -s.gains[user]
        for step in range(place + way, min(max(place + way * (_REACH + 1), -1), len(priority)), way):
            other = priority[step]
            pressure += way * s.pushes[user, other]
            others += (
                weights[other] * _payoff(s, other, s.pressure[other] - way * s.pushes[other, user]) - s.gains[other]
            )
            change = others + weights[user] * _payoff(s, user, pressure)
            if change > best:
                target, best = step, change
    return target


@inlined
def _swap(s: FirstSolver, weights: FloatArray, priority: IntArray, place: int) -> None:
    first, second = priority[place], priority[place + 1]
    priority[place], priority[place + 1] = second, first
    s.pressure[first] += s.pushes[first, second]
    s.pressure[second] -= s.pushes[second, first]
    for user in (first, second):
        s.gains[user] = weights[user] * _payoff(s, user, s.pressure[user])


def first_solver(system: System) -> FirstSolver:
    whole_number("for approx-max-weight, the number of users", system.n_users, 1, MAX_SEARCH_USERS)
    return FirstSolver(*_fit(system), np.zeros(system.n_users), np.zeros(system.n_users))


@once_per_system
def _fit(system: System) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    n = system.n_users
    periods = min(200_000 if system.is_compiled else 40_000, 8_000_000 // max(n, system.sampler.size))
    with working("Fitting a model of the payoffs"):
        stream, priorities = analysis_stream(0), np.zeros((max(periods, 500), n), np.int64)
        _shuffle_each(stream, priorities)
        payoffs = system.play(system.sampler.resample(stream, len(priorities)), priorities)[0] / TICKS
        places = priorities.argsort(axis=1).astype(np.int16)
        pushes, origins, curves = np.zeros((n, n)), np.zeros(n), np.zeros((n, _POINTS))
        losses = np.zeros((n, n))
        for user, gained in enumerate(np.ascontiguousarray(payoffs.T)):
            ahead = places < places[:, user, None]
            # Least squares. In a random priority these indicators have covariance (2 I + 1 1') / 12.
            moments = np.einsum("t,tj->j", gained.mean() - gained, ahead) / len(gained)
            losses[user] = 6 * (moments - moments.sum() / (n + 1))
            losses[user, user] = 0
            pressure = np.einsum("j,tj->t", losses[user], ahead)
            scale = (_POINTS - 1) / max(np.ptp(pressure), 1e-12)
            pushes[user], origins[user] = losses[user] * scale, 0.5 - pressure.min() * scale
            curves[user] = _falling_curve((pressure - pressure.min()) * scale, gained)
    harm = np.maximum(losses.sum(axis=0), 0)
    return pushes, origins, curves, curves[:, 0] / (harm + 0.01 * harm.mean() + 1e-12)


def _falling_curve(pressure: FloatArray, gained: FloatArray) -> FloatArray:
    bins = (pressure * (_BINS / _POINTS)).astype(int)
    counts = np.bincount(bins)
    seen = counts > 0
    centres, means = (np.bincount(bins, values)[seen] / counts[seen] for values in (pressure, gained))
    return np.interp(np.arange(_POINTS), centres, isotonic_regression(means, weights=counts[seen], increasing=False).x)


@kernel
def _shuffle_each(stream: np.ndarray, priorities: IntArray) -> None:
    for row in range(len(priorities)):
        shuffle(stream, priorities[row])
