"""Max-weight, exact and approximate: the priority with the greatest expected payoff, weighted by the deficits."""

from copy import deepcopy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ldfenv.agents.base import DEFICITS, PAYOFFS, CompiledAgent
from ldfenv.scenarios import ScenarioLike, load_scenario
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import inlined
from ldfenv.support.errors import LimitError
from ldfenv.systems import System

if TYPE_CHECKING:
    from ldfenv.analysis.solvers.exact import Solver

_PLAN_INSTEAD = 'The agent "max-weight", which is ldfenv.agents.Planner here, plans jobs at any size.'


class MaxWeightRule(NamedTuple):
    solver: "Solver"
    weights: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        for user in range(len(priority)):
            self.weights[user] = max(state[user], 0.0)
        self.solver.solve(self.weights, priority)


class Solving(CompiledAgent):
    """Max-weight by any solver."""

    knows = (DEFICITS, PAYOFFS)

    def __init__(self, name: str, n_users: int, solver: "Solver") -> None:
        self._solver = solver
        super().__init__(name, n_users)

    def rule(self, n_users: int) -> MaxWeightRule:
        return MaxWeightRule(deepcopy(self._solver), np.zeros(n_users))


class MaxWeight(Solving):
    """The priority with the greatest expected payoff, weighted by the positive deficits. Always exact.

    On one core it is a sort if all workloads are exponential or all geometric, and otherwise dynamic programming over
    sets of up to 16 users, where the order of those ahead does not matter. Elsewhere it scans the priorities of up to 8
    users. Tied priorities go to the first in lexical order, and a scan first ranks identical users by deficit.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.

    Raises:
        LimitError: If the system has too many users for it to be exact.
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        from ldfenv.analysis.solvers.choice import exact_solver

        loaded = load_scenario(scenario)
        loaded.system.refuse_jobs("MaxWeight", _PLAN_INSTEAD)
        n, solver = loaded.n_users, exact_solver(loaded.system)
        if solver is None:
            raise LimitError(
                f"max-weight cannot be exact for the {n:,} users of {loaded.name}: the limit is 8 users, or 16 "
                "where payoffs depend only on the set ahead, or any number if workloads are memoryless on one "
                "core. Use approx-max-weight."
            )
        self.made_for_users = loaded.system.names
        super().__init__("max-weight", n, solver)


class ApproxMaxWeight(Solving):
    """An approximation to max-weight, with no guarantee: a local search that suits the kind of system.

    On links it searches for a heavy set with no conflict. Elsewhere it sorts by deficit times payoff per unit of work,
    groups the classes if a switch costs time, and then moves one user at a time to its best place under a model of the
    payoffs. For a few users that model has each user's payoff behind every set of others, and the search starts many
    times. For more, it takes payoff to be a curve of the total work ahead. It does not model switch costs on several
    cores or in task graphs. For tables, and for exponential or geometric workloads on one core, it is exact.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        system = load_scenario(scenario).system
        system.refuse_jobs("approx-max-weight", _PLAN_INSTEAD)
        self.made_for_users = system.names
        super().__init__("approx-max-weight", system.n_users, self._solver_for(system))

    @staticmethod
    def _solver_for(system: System) -> "Solver":
        from ldfenv.analysis.solvers.search import search_solver

        return search_solver(system)


class FirstApproxMaxWeight(ApproxMaxWeight):
    """`approx-max-weight@1`."""

    @staticmethod
    def _solver_for(system: System) -> "Solver":
        from ldfenv.analysis.solvers.first_search import first_solver

        return first_solver(system)
