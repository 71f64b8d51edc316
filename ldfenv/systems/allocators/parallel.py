"""The allocator for equal cores and one task a user, where each task in turn takes the first core to come free."""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import helper, inlined

_FEW = 8  # up to this many cores are held in registers


class ParallelAllocator(NamedTuple):
    """What `EventAllocator` gives, with no queue of events. `free` and `losers` have a power of two entries."""

    deadline: float
    speed: float
    cores: int
    values: FloatArray
    free: FloatArray
    losers: np.ndarray

    @inlined
    def allocate(self, workloads: FloatArray, priority: IntArray, payoffs: FloatArray, failures: BoolArray) -> None:
        if self.cores <= _FEW:
            _on_few_cores(self, workloads, priority, failures)
        else:
            _on_many_cores(self, workloads, priority, failures)
        for user in range(len(priority)):
            payoffs[user] = self.values[user] * (not failures[user])


@helper
def _merged(low: float, high: float, new: float) -> float:
    """An entry of a sorted list that loses its first and gains `new`, from the old entry and the next."""
    larger = new if new > low else low
    return larger if larger < high else high


@helper
def _on_few_cores(s: ParallelAllocator, workloads: FloatArray, priority: IntArray, failures: BoolArray) -> None:
    for core in range(_FEW):
        s.free[core] = 0.0 if core < s.cores else math.inf
    a, b, c, d, e, f, g, h = s.free[0], s.free[1], s.free[2], s.free[3], s.free[4], s.free[5], s.free[6], s.free[7]
    for user in priority:
        end = a + workloads[user] / s.speed
        failures[user] = end > s.deadline
        a, b, c, d = _merged(a, b, end), _merged(b, c, end), _merged(c, d, end), _merged(d, e, end)
        e, f, g, h = _merged(e, f, end), _merged(f, g, end), _merged(g, h, end), _merged(h, math.inf, end)


@helper
def _on_many_cores(s: ParallelAllocator, workloads: FloatArray, priority: IntArray, failures: BoolArray) -> None:
    # A tournament that keeps each match's loser. The winner's path is known at once, so no load waits on a match.
    one, leaves = np.uint64(1), np.uint64(len(s.free))
    for node in range(1, len(s.free)):
        leaf = 2 * node + 1  # at first the left side wins every match, and the loser is the right side's first core
        while leaf < len(s.free):
            leaf *= 2
        s.free[node], s.losers[node] = 0.0 if leaf - len(s.free) < s.cores else math.inf, leaf
    time, winner = 0.0, leaves
    for user in priority:
        time += workloads[np.uint64(user)] / s.speed
        failures[np.uint64(user)] = time > s.deadline
        match = winner >> one
        while match:
            rival, holder = s.free[match], s.losers[match]
            swap = (holder ^ winner) * np.uint64(rival < time)
            s.free[match], s.losers[match] = rival if rival > time else time, holder ^ swap
            time, winner, match = rival if rival < time else time, winner ^ swap, match >> one
