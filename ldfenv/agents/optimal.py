"""The policy with the least mean total deficit, looked up on a lattice."""

from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import DEFICITS, PAYOFFS, CompiledAgent
from ldfenv.agents.max_weight import MaxWeight, MaxWeightRule
from ldfenv.scenarios import ScenarioLike, load_scenario
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Stream
from ldfenv.support.errors import InputError, finite_array
from ldfenv.support.jit import inlined
from ldfenv.systems.priorities import all_priorities

HAND_OVER = 0.6  # of the cap. Nearer to it, the capped policy learns to exploit the forgiveness.


class Lookup(NamedTuple):
    steps: FloatArray
    levels: IntArray
    choices: np.ndarray
    priorities: IntArray
    trusted: float
    beyond: MaxWeightRule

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
        self.made_for_users = loaded.system.names
        super().__init__("optimal", loaded.n_users)

    def rule(self, n_users: int) -> Lookup:
        found = self.solution
        levels, trusted = np.array(found.choices.shape), HAND_OVER * found.cap * TICKS
        return Lookup(
            found.steps, levels, found.choices.ravel(), all_priorities(n_users), trusted, self._beyond.rule(n_users)
        )
