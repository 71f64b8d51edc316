"""Which solver a system gets: an exact one wherever there is one."""

from copy import deepcopy

import numpy as np

from ldfenv.analysis.payoffs.expectation import MAX_SUBSET_USERS, expected_payoffs, memoryless_rates
from ldfenv.analysis.solvers.exact import Solver, SortSolver
from ldfenv.analysis.solvers.search import search_solver
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.jit import kernel
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system


@once_per_system
def exact_solver(system: System) -> Solver | None:
    """It is shared, so copy it before use."""
    if (rates := memoryless_rates(system)) is not None:
        return SortSolver(rates, np.zeros(system.n_users))
    return expected_payoffs(system).solver() if system.n_users <= MAX_SUBSET_USERS else None


class AnySolver:
    """Max-weight's priority for rows of weights. Threads cannot share one."""

    def __init__(self, system: System) -> None:
        exact = exact_solver(system)
        self.exact, self._solver = exact is not None, search_solver(system) if exact is None else deepcopy(exact)

    def solve(self, weights: FloatArray) -> IntArray:
        priorities = np.empty(weights.shape, np.int64)
        _solve_each(self._solver, np.ascontiguousarray(weights), priorities)
        return priorities


@kernel
def _solve_each(solver: Solver, weights: FloatArray, priorities: IntArray) -> None:
    for row in range(len(weights)):
        solver.solve(weights[row], priorities[row])
