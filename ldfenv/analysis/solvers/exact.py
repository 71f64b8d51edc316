"""Exact ways to find the priority with the greatest weighted expected payoff."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.compiling.bits import lowest_bit
from ldfenv.support.compiling.jit import inlined, kernel, kernel_method
from ldfenv.systems.priorities import sort_descending

TIE = 1e-11  # totals this close, relatively, are tied, and go to the first priority in lexical order


class Solver(Protocol):
    """A NamedTuple of arrays. Some are scratch space, so threads cannot share one."""

    def solve(self, weights: FloatArray, priority: IntArray) -> None:
        """Fill in `priority`, for weights that are not negative."""


kernel_method("solve", Solver)


class TableSolver(NamedTuple):
    """A scan of distinct payoff vectors, stored a user to a row.

    Within a group of twins the largest payoff should go to the largest weight, so the table holds only
    vectors that fall along each group, and the twins are relabelled by weight before the scan.
    """

    payoffs: FloatArray
    priorities: IntArray
    next_twin: IntArray
    relabelled: IntArray
    totals: FloatArray

    @kernel
    def solve(self, weights: FloatArray, priority: IntArray) -> None:
        n, label, totals = len(weights), self.relabelled, self.totals
        for user in range(n):
            label[user] = user
        for _ in range(n - 1):
            for user in range(n):
                twin = self.next_twin[user]
                if twin >= 0 and weights[label[twin]] > weights[label[user]]:
                    label[user], label[twin] = label[twin], label[user]
        for row in range(len(totals)):
            totals[row] = 0.0
        for user in range(n):
            weight, payoffs = weights[label[user]], self.payoffs[user]
            for row in range(len(totals)):
                totals[row] += weight * payoffs[row]
        greatest, best = 0.0, 0
        for total in totals:
            greatest = max(greatest, total)
        while totals[best] < greatest * (1 - TIE):
            best += 1
        for place in range(n):
            priority[place] = label[self.priorities[best, place]]


class PathSolver(NamedTuple):
    """A longest path over subsets. `gains[s, i]` is user `i`'s payoff with the set `s` ahead of it."""

    gains: FloatArray
    to_come: FloatArray

    @inlined
    def solve(self, weights: FloatArray, priority: IntArray) -> None:
        longest_path(self.gains, self.to_come, weights, len(self.gains) - 1, priority)


@kernel
def longest_path(gains: FloatArray, to_come: FloatArray, weights: FloatArray, users: int, order: IntArray) -> None:
    """Start `order` with the best order of the subset `users`. Weights may have any sign."""
    ahead = users
    to_come[ahead] = 0.0
    while ahead:
        ahead = (ahead - 1) & users
        left, best, row = users ^ ahead, -math.inf, gains[ahead]
        while left:
            user = np.uint64(lowest_bit(left))
            total = weights[user] * row[user] + to_come[np.uint64(ahead | (left & -left))]
            best = total if total > best else best
            left &= left - 1
        to_come[ahead] = best
    place, slack = 0, TIE * abs(to_come[0])
    while ahead != users:
        left = users ^ ahead
        while True:
            first, bit = lowest_bit(left), left & -left
            left ^= bit
            if not left or weights[first] * gains[ahead, first] + to_come[ahead | bit] >= to_come[ahead] - slack:
                break
        order[place] = first
        place, ahead = place + 1, ahead | bit


@kernel
def longest_paths(gains: FloatArray, weights: FloatArray, totals: FloatArray) -> None:
    """For every subset, the greatest weighted payoff of its members when they go first."""
    totals[0] = 0.0
    for subset in range(1, len(totals)):
        left, best = subset, -math.inf
        while left:
            user, ahead = lowest_bit(left), subset ^ (left & -left)
            best = max(best, totals[ahead] + weights[user] * gains[ahead, user])
            left &= left - 1
        totals[subset] = best


class SortSolver(NamedTuple):
    """For memoryless workloads on one core: sort by weight times payoff per unit of work."""

    rates: FloatArray
    keys: FloatArray

    @inlined
    def solve(self, weights: FloatArray, priority: IntArray) -> None:
        for user in range(len(weights)):
            self.keys[user] = weights[user] * self.rates[user]
        sort_descending(self.keys, priority)
