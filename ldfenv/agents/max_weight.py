"""Agents that know the expected payoffs: max-weight, exact and approximate, and the optimal policy."""

from copy import deepcopy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ldfenv.agents.base import DEFICITS, PAYOFFS, CompiledAgent
from ldfenv.scenarios import ScenarioLike, load_scenario
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Stream
from ldfenv.support.errors import InputError, LimitError, finite_array
from ldfenv.support.jit import inlined
from ldfenv.systems.priorities import all_priorities

if TYPE_CHECKING:
    from ldfenv.analysis.solvers.exact import Solver

HAND_OVER = 0.6  # of the cap. Nearer to it, the capped policy learns to exploit the forgiveness.


class Heaviest(NamedTuple):
    solver: "Solver"
    weights: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        for user in range(len(priority)):
            self.weights[user] = max(state[user], 0.0)
        self.solver.solve(self.weights, priority)


class _Solving(CompiledAgent):
    knows = (DEFICITS, PAYOFFS)

    def __init__(self, name: str, n_users: int, solver: "Solver") -> None:
        self._solver = solver
        super().__init__(name, n_users)

    def rule(self, n_users: int) -> Heaviest:
        return Heaviest(deepcopy(self._solver), np.zeros(n_users))


class MaxWeight(_Solving):
    """The priority with the greatest expected payoff, weighted by the positive deficits. Always exact."""

    def __init__(self, scenario: ScenarioLike) -> None:
        from ldfenv.analysis.payoffs.expectation import expected_payoffs, memoryless_rates
        from ldfenv.analysis.solvers.exact import SortSolver

        loaded = load_scenario(scenario)
        n, rates = loaded.n_users, memoryless_rates(loaded.system)
        solver = expected_payoffs(loaded.system).solver() if rates is None else SortSolver(rates, np.zeros(n))
        if solver is None:
            raise LimitError(
                f"max-weight cannot be exact for the {n:,} users of {loaded.name}: the limit is 8 users, or 16 "
                "where payoffs depend only on the set ahead, or any number if workloads are memoryless on one "
                "core. Use approx-max-weight."
            )
        super().__init__("max-weight", n, solver)


class ApproxMaxWeight(_Solving):
    """An approximation to max-weight, with no guarantee: a local search on a fitted model of the payoffs."""

    def __init__(self, scenario: ScenarioLike) -> None:
        from ldfenv.analysis.solvers.search import search_solver

        system = load_scenario(scenario).system
        super().__init__("approx-max-weight", system.n_users, search_solver(system))


class Lookup(NamedTuple):
    steps: FloatArray
    levels: IntArray
    choices: np.ndarray
    priorities: IntArray
    trusted: float
    beyond: Heaviest

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        point = 0
        for user in range(len(priority)):
            if state[user] > self.trusted:
                self.beyond.decide(state, period, stream, priority)
                return
            level = int(max(state[user], 0.0) / self.steps[user] + 0.5)
            point = point * self.levels[user] + min(level, self.levels[user] - 1)
        for place in range(len(priority)):
            priority[place] = self.priorities[self.choices[point], place]


class Optimal(CompiledAgent):
    """The least mean total deficit, for small lattices. Near the lattice's `cap` it hands over to max-weight.

    Attributes:
        lower_bound: The capped problem's value, which no policy beats.
    """

    knows = (DEFICITS, PAYOFFS)

    def __init__(self, scenario: ScenarioLike, *, cap: float | None = None) -> None:
        from ldfenv.analysis.theory.optimum import optimum

        if cap is not None and not finite_array("the cap", cap) > 0:
            raise InputError(f"the cap must be above 0, not {cap}")
        loaded = load_scenario(scenario)
        self.solution = optimum(loaded.system, tuple(loaded.requirements.tolist()), cap)
        self.lower_bound = self.solution.lower
        self._beyond = MaxWeight(loaded)
        super().__init__("optimal", loaded.n_users)

    def rule(self, n_users: int) -> Lookup:
        found = self.solution
        levels, trusted = np.array(found.choices.shape), HAND_OVER * found.cap * TICKS
        return Lookup(
            found.steps, levels, found.choices.ravel(), all_priorities(n_users), trusted, self._beyond.rule(n_users)
        )
