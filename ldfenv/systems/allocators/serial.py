"""The allocator for one core and one task a user, where tasks simply run in priority order."""

from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import inlined


class SerialAllocator(NamedTuple):
    """Times are in units of work. It gives what `EventAllocator` gives, some twenty times faster."""

    capacity: float
    switch_work: float
    classes: IntArray
    values: FloatArray

    @inlined
    def allocate(self, workloads: FloatArray, priority: IntArray, payoffs: FloatArray, failures: BoolArray) -> None:
        done, previous = 0.0, np.uint64(priority[0])  # unsigned, which spares Numba's test for negative indices
        for place in range(len(priority)):
            user = np.uint64(priority[place])
            if self.switch_work > 0:
                done += self.switch_work * (self.classes[user] != self.classes[previous])
                previous = user
            done += workloads[user]
            failures[user] = done > self.capacity
            payoffs[user] = self.values[user] * (done <= self.capacity)
