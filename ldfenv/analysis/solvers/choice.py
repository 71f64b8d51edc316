"""Which solver a system gets: an exact one wherever there is one."""

from copy import deepcopy

import numpy as np

from ldfenv.analysis.payoffs.expectation import MAX_SUBSET_USERS, expected_payoffs, memoryless_rates
from ldfenv.analysis.solvers.exact import PathSolver, Solver, SortSolver, TableSolver
from ldfenv.analysis.solvers.insertion import InsertionSolver
from ldfenv.analysis.solvers.search import search_solver
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system


@once_per_system
def exact_solver(system: System) -> Solver | None:
    """It is shared, so copy it before use."""
    if (rates := memoryless_rates(system)) is not None:
        return SortSolver(rates, np.zeros(system.n_users))
    return expected_payoffs(system).solver() if system.n_users <= MAX_SUBSET_USERS else None


def hasty_solver(system: System) -> Solver:
    """The approximate solver with one short descent, for searches that run it a billion times."""
    solver = search_solver(system)
    if not isinstance(solver, InsertionSolver):
        return solver
    starts, reach = 1 + (system.n_users <= 8), min(solver.reach, 6)
    steps = min(solver.steps, 2 * reach * system.n_users)
    return solver._replace(shuffles=solver.shuffles[:starts], heads=solver.heads[:starts], reach=reach, steps=steps)


def solver_nanoseconds(solver: Solver, n_users: int) -> float:
    """A rough price of one decision, beyond that of a sort."""
    if isinstance(solver, PathSolver):
        return 0.75 * solver.gains.size
    if isinstance(solver, TableSolver):
        return 0.3 * solver.payoffs.size + 2 * n_users**2
    if isinstance(solver, InsertionSolver):
        places = min(solver.steps, 2.5 * n_users**2)
        return len(solver.heads) * (40 * n_users + places * (25 if solver.model.switch > 0 else 8))
    return 0.0 if isinstance(solver, SortSolver) else 100.0 * n_users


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
