"""Three ways to hold the expected payoffs `P`: listed, by the set ahead, and on demand.

A subset of users is an integer whose bit `i` stands for user `i`.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldfenv.analysis.payoffs.convolution import members
from ldfenv.analysis.solvers.exact import PathSolver, Solver, SortSolver, TableSolver, longest_path, longest_paths
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.systems.priorities import all_priorities, as_priorities, lexical_index, lexical_indices


@dataclass(frozen=True)
class Method:
    """How expected payoffs were found: "closed form", "convolution" or "simulation".

    `error` is the largest numerical error or, for simulation over `samples` periods, standard error.
    """

    name: str
    error: float = 0.0
    samples: int = 0

    @property
    def exact(self) -> bool:
        return self.samples == 0

    @property
    def rounding(self) -> float:
        """The numerical error of an exact method. A simulation's error is in its standard errors instead."""
        return self.error if self.exact else 0.0

    def __str__(self) -> str:
        if self.exact:
            return self.name + (f", to within about {self.error:.0e}" if self.error > 1e-12 else "")
        return f"{self.name} of {self.samples:,} shared periods, standard errors up to {self.error:.2g}"


def users_in(subset: int) -> list[int]:
    return [user for user in range(subset.bit_length()) if subset >> user & 1]


def subset_of(users: IntArray | list[int] | tuple[int, ...]) -> int:
    return sum(1 << int(user) for user in set(users))


class ExpectedPayoffs(ABC):
    """The mean payoff `p(d)` of every priority `d`.

    Attributes:
        rates: Payoff per unit of work, if workloads are memoryless on one core; otherwise None.
    """

    def __init__(self, n_users: int, method: Method, rates: FloatArray | None = None) -> None:
        self.n_users, self.method, self.rates = n_users, method, rates

    def of(self, priority: object) -> FloatArray:
        return self.lookup(as_priorities(priority, (self.n_users,)))[0].copy()

    def standard_error(self, priority: object) -> FloatArray:
        return self.lookup(as_priorities(priority, (self.n_users,)))[1].copy()

    @abstractmethod
    def lookup(self, priority: IntArray) -> tuple[FloatArray, FloatArray]:
        """Means and standard errors, for a priority that is known to be valid."""

    def roughly(self, priority: IntArray) -> FloatArray:
        """The means, where a search can do with less precision."""
        return self.lookup(priority)[0]

    def solver(self) -> Solver | None:
        """An exact solver for max-weight, if there is one."""
        return None if self.rates is None else SortSolver(self.rates, np.zeros(self.n_users))


class Complete(ExpectedPayoffs):
    """Expected payoffs known for every priority at once, so that questions about subsets can be answered."""

    @abstractmethod
    def best(self, weights: FloatArray, subset: int) -> IntArray:
        """Of the priorities that put `subset` first, one with the greatest weighted payoff of its members."""

    @abstractmethod
    def greatest_totals(self, weights: FloatArray) -> FloatArray:
        """That greatest weighted payoff, for every subset."""

    @abstractmethod
    def swap_gap(self, first: int, second: int) -> float:
        """The furthest that swapping two users' places ever is from just swapping their payoffs."""


class Listed(Complete):
    """`means` and `errors` have a row for each priority, in lexical order."""

    def __init__(
        self, means: FloatArray, errors: FloatArray, method: Method, twins: list[list[int]] | None = None
    ) -> None:
        super().__init__(means.shape[1], method)
        self.means, self.errors, self.priorities = means, errors, all_priorities(self.n_users)
        self._twins = twins or []
        self._prefixes = np.cumsum(1 << self.priorities, axis=1)
        self._rows: dict[int, IntArray] = {}

    def lookup(self, priority: IntArray) -> tuple[FloatArray, FloatArray]:
        row = lexical_index(priority)
        return self.means[row], self.errors[row]

    def best(self, weights: FloatArray, subset: int) -> IntArray:
        if subset not in self._rows:
            self._rows[subset] = np.flatnonzero(self._prefixes[:, subset.bit_count() - 1] == subset)
        rows, inside = self._rows[subset], (subset >> np.arange(self.n_users)) & 1
        return self.priorities[rows[np.argmax(self.means[rows] @ (weights * inside))]]

    def greatest_totals(self, weights: FloatArray) -> FloatArray:
        running = np.take_along_axis(self.means * weights, self.priorities, axis=1).cumsum(axis=1)
        totals = np.full(1 << self.n_users, -np.inf)
        np.maximum.at(totals, self._prefixes.ravel(), running.ravel())
        totals[0] = 0
        return totals

    def swap_gap(self, first: int, second: int) -> float:
        swap = np.arange(self.n_users)
        swap[[first, second]] = second, first
        return float(np.abs(self.means[lexical_indices(swap[self.priorities])][:, swap] - self.means).max())

    def sets_ahead(self) -> IntArray:
        """The subset ahead of each user, with a row for each priority."""
        return np.take_along_axis(self._prefixes - (1 << self.priorities), self.priorities.argsort(axis=1), axis=1)

    def solver(self) -> Solver:
        rows, next_twin = self._distinct
        payoffs = np.ascontiguousarray(self.means[rows].T)
        return TableSolver(payoffs, self.priorities[rows], next_twin, next_twin.copy(), np.zeros(len(rows)))

    @cached_property
    def _distinct(self) -> tuple[IntArray, IntArray]:
        next_twin, falling = np.full(self.n_users, -1), np.ones(len(self.means), bool)
        for group in self._twins:
            for user, twin in itertools.pairwise(group):
                next_twin[user] = twin
                falling &= self.means[:, user] >= self.means[:, twin]
        rows = np.flatnonzero(falling)
        return np.sort(rows[np.unique(self.means[rows], axis=0, return_index=True)[1]]), next_twin


class BySubset(Complete):
    """Payoffs that depend only on the set ahead: `gains[s, i]` is user `i`'s, behind the subset `s`."""

    def __init__(self, gains: FloatArray, errors: FloatArray, method: Method, rates: FloatArray | None = None) -> None:
        super().__init__(gains.shape[1], method, rates)
        self.gains, self.errors = np.ascontiguousarray(gains * (1 - members(self.n_users))), errors

    def lookup(self, priority: IntArray) -> tuple[FloatArray, FloatArray]:
        ahead = (np.cumsum(1 << priority) - (1 << priority))[priority.argsort()]
        users = np.arange(self.n_users)
        return self.gains[ahead, users], self.errors[ahead, users]

    def best(self, weights: FloatArray, subset: int) -> IntArray:
        priority = np.argsort(-((subset >> np.arange(self.n_users)) & 1), kind="stable")
        longest_path(self.gains, np.empty(len(self.gains)), weights, subset, priority)
        return priority

    def greatest_totals(self, weights: FloatArray) -> FloatArray:
        totals = np.empty(len(self.gains))
        longest_paths(self.gains, weights, totals)
        return totals

    def swap_gap(self, first: int, second: int) -> float:
        swap = np.arange(self.n_users)
        swap[[first, second]] = second, first
        return float(np.abs(self.gains[members(self.n_users) @ (1 << swap)][:, swap] - self.gains).max())

    def solver(self) -> Solver:
        return super().solver() or PathSolver(self.gains, np.zeros(len(self.gains)))


class OnDemand(ExpectedPayoffs):
    """Too many to hold: each priority's are computed when asked for."""

    def __init__(
        self,
        n_users: int,
        compute: Callable[[IntArray], tuple[FloatArray, FloatArray]],
        method: Method,
        rates: FloatArray | None = None,
        rough: Callable[[IntArray], FloatArray] | None = None,
    ) -> None:
        super().__init__(n_users, method, rates)
        self._compute, self._rough = compute, rough

    def roughly(self, priority: IntArray) -> FloatArray:
        return super().roughly(priority) if self._rough is None else self._rough(priority)

    def lookup(self, priority: IntArray) -> tuple[FloatArray, FloatArray]:
        return self._compute(priority)
