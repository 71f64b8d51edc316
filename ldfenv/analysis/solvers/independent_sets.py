"""A local search for max-weight on links, where the task is to find a heavy set with no conflict in it."""

from typing import NamedTuple

from ldfenv.analysis.solvers.insertion import rescale
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import helper, kernel
from ldfenv.systems.priorities import sort_descending

_GAIN = 1e-13  # a smaller gain is rounding


class LinkSolver(NamedTuple):
    """Each of `tries` starts from a greedy set, with another link forced in, and makes at most `passes` over the rest.

    A move brings in one link, drops those it conflicts with, and fills the room that they leave.
    """

    success: FloatArray
    starts: IntArray
    neighbours: IntArray
    tries: int
    passes: int
    weights: FloatArray
    keys: FloatArray
    ranked: IntArray
    blockers: IntArray  # the chosen links among each link and its neighbours
    flipped: IntArray
    chosen: BoolArray

    @kernel
    def solve(self, weights: FloatArray, priority: IntArray) -> None:
        n, best = len(weights), -1.0
        rescale(weights, self.weights)
        for link in range(n):
            self.weights[link] *= self.success[link]
            self.keys[link] = self.weights[link] / (1 + self.starts[link + 1] - self.starts[link])
        sort_descending(self.keys, self.ranked)
        for first in range(self.tries):
            total = _search(self, self.ranked[first])
            if total > best + _GAIN:
                best, front, back = total, 0, n - 1
                for link in self.ranked:
                    priority[front if self.chosen[link] else back] = link
                    front, back = front + self.chosen[link], back - (not self.chosen[link])


@helper
def _flip(s: LinkSolver, link: int) -> float:
    """Choose or drop a link, and return the change in weight."""
    sign = 1 - 2 * s.chosen[link]
    s.chosen[link] = sign > 0
    s.blockers[link] += sign
    for i in range(s.starts[link], s.starts[link + 1]):
        s.blockers[s.neighbours[i]] += sign
    return sign * s.weights[link]


@kernel
def _search(s: LinkSolver, first: int) -> float:
    for link in s.ranked:
        s.chosen[link], s.blockers[link] = False, 0
    total = _flip(s, first)
    for link in s.ranked:
        if not s.blockers[link]:
            total += _flip(s, link)
    for _ in range(s.passes):
        before = total
        for link in s.ranked:
            if not s.chosen[link]:
                total += _bring_in(s, link)
        if total == before:
            break
    return total


@helper
def _bring_in(s: LinkSolver, link: int) -> float:
    """Make the move if it gains, and return the gain."""
    dropped, change = 0, 0.0
    for i in range(s.starts[link], s.starts[link + 1]):
        s.flipped[dropped] = s.neighbours[i]
        dropped += s.chosen[s.neighbours[i]]
    for i in range(dropped):
        change += _flip(s, s.flipped[i])
    count = dropped
    while link >= 0:
        change += _flip(s, link)
        s.flipped[count], count, link, heaviest = link, count + 1, -1, -1.0
        for gone in s.flipped[:dropped]:
            for i in range(s.starts[gone], s.starts[gone + 1]):
                other = s.neighbours[i]
                weight = -1.0 if s.blockers[other] else s.weights[other]
                if weight > heaviest:
                    link, heaviest = other, weight
    if change > _GAIN:
        return change
    for i in range(count):
        _flip(s, s.flipped[i])
    return 0.0
