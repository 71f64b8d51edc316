"""The allocator for equal cores and one task a user, where each task in turn takes the first core to come free."""

import math
from typing import NamedTuple

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.jit import helper, inlined

_FEW = 8  # up to this many cores are held in registers


class ParallelAllocator(NamedTuple):
    """It gives what `EventAllocator` gives, with no queue of events. `free` has room for a heap of the cores."""

    deadline: float
    speed: float
    cores: int
    values: FloatArray
    free: FloatArray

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
    heap = s.free
    for node in range(1, len(heap)):
        heap[node] = 0.0 if node <= s.cores else math.inf
    for user in priority:
        end = heap[1] + workloads[user] / s.speed
        failures[user] = end > s.deadline
        node, reached = 1, end
        while 2 * node < len(heap):  # always to the bottom, so that the processor can predict the end
            child = 2 * node + (heap[2 * node + 1] < heap[2 * node])
            below = heap[child]
            heap[node] = reached if reached < below else below
            node, reached = child, below if below > reached else reached
        heap[node] = reached
