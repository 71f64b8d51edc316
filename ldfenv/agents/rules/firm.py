"""Distance-based priority, for users that need m successes in every k periods (Hamdaoui and Ramanathan)."""

from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import DEFICITS, HISTORY, CompiledAgent
from ldfenv.simulator.channels import SINCE_FAILURE, observation_with
from ldfenv.simulator.state import memory_at, since_failure_at
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import kernel
from ldfenv.support.errors import InputError, whole_number
from ldfenv.systems.priorities import sort_descending

MAX_WINDOW = 10_000


def checked_constraint(m: int, k: int) -> tuple[int, int]:
    m, k = whole_number("m, the successes needed,", m, 1), whole_number("k, the window,", k, 1, MAX_WINDOW)
    if m > k:
        raise InputError(f"an (m,k) constraint asks for m successes in k periods, so m ({m}) cannot be above k ({k})")
    return m, k


class ByDistance(NamedTuple):
    """Its memory is a clock, then for each user a ring of its last `m` times of success, and the oldest's place."""

    m: int
    k: int
    distances: FloatArray
    keys: FloatArray
    by_deficit: IntArray

    @kernel
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        memory = state[memory_at(n, 0) :]
        memory[0] += 1
        for user in range(n):
            ring = memory[1 + user * (self.m + 1) :]
            if state[since_failure_at(n, user)] > 0:
                ring[int(ring[self.m])] = memory[0]
                ring[self.m] = (ring[self.m] + 1) % self.m
            self.distances[user] = max(self.k - (memory[0] - ring[int(ring[self.m])]), 0.0)
        sort_descending(state[:n], self.by_deficit)
        for place in range(n):
            self.keys[place] = -self.distances[self.by_deficit[place]]
        sort_descending(self.keys, priority)
        for place in range(n):
            priority[place] = self.by_deficit[priority[place]]


class DistanceBasedPriority(CompiledAgent):
    """The least distance first, and ties by deficit. A run starts as if every earlier period had been a success.

    A user's distance is the number of failures in a row that would leave it with fewer than `m` successes in its
    last `k` periods.

    Arguments:
        m: The successes that each user needs in a window.
        k: The periods in a window.
        n_users: How many there are. By default it is told by the size of the observation.
    """

    observation = observation_with(SINCE_FAILURE)
    knows = (DEFICITS, HISTORY)
    counts_periods = True

    def __init__(self, m: int, k: int, n_users: int | None = None) -> None:
        self._m, self._k = checked_constraint(m, k)
        super().__init__(f"dbp:{m},{k}", n_users)

    def initial_memory(self, n_users: int) -> FloatArray:
        return np.concatenate([[0.0], np.tile([*range(1 - self._m, 1), 0], n_users)])

    def could_remember(self, memory: FloatArray) -> bool:
        oldest = memory[1:].reshape(-1, self._m + 1)[:, -1]
        return bool(np.isin(oldest, range(self._m)).all())

    def rule(self, n_users: int) -> ByDistance:
        return ByDistance(self._m, self._k, np.zeros(n_users), np.zeros(n_users), np.arange(n_users))
