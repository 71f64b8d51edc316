"""The policy with the least mean total deficit, looked up on a lattice."""

from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import DEFICITS, PAYOFFS, CompiledAgent, Rule
from ldfenv.agents.rules.max_weight import MaxWeight
from ldfenv.agents.rules.planner import Planner
from ldfenv.analysis.jobs.process import sight_key
from ldfenv.analysis.jobs.ranking import typical_terms
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.simulator.state import sight_in
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import helper, inlined
from ldfenv.support.errors import InputError, finite_array
from ldfenv.systems.priorities import all_priorities

HAND_OVER = 0.6  # of the cap. Nearer to it, the capped policy learns to exploit the forgiveness.


class Lookup(NamedTuple):
    """With jobs, `choices` has a lattice for each of the states that have these `keys`."""

    keys: IntArray
    steps: FloatArray
    levels: IntArray
    choices: np.ndarray
    priorities: IntArray
    trusted: float
    beyond: Rule

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        point = _point_of(self, state, len(priority))
        if len(self.keys) and point >= 0:
            key = sight_key(sight_in(state, len(priority)))
            place = min(int(np.searchsorted(self.keys, key)), len(self.keys) - 1)
            point = point + place * (len(self.choices) // len(self.keys)) if self.keys[place] == key else -1
        if point < 0:
            self.beyond.decide(state, period, stream, priority)
            return
        for place in range(len(priority)):
            priority[place] = self.priorities[self.choices[point], place]


@helper
def _point_of(lookup: Lookup, state: FloatArray, n_users: int) -> int:
    """On the lattice, or -1 where that is not trusted."""
    point = 0
    for user in range(n_users):
        if state[user] > lookup.trusted:
            return -1
        level = int(max(state[user], 0.0) / lookup.steps[user] + 0.5)
        point = point * lookup.levels[user] + min(level, lookup.levels[user] - 1)
    return point


def _priced_planner(scenario: Scenario) -> Planner:
    """Untuned, the planner can be unstable well below a load of 1."""
    planner, terms = Planner(scenario), typical_terms(scenario.system, plans=True)
    return planner.with_terms(**{name: getattr(terms, name) for name in planner.term_names})


class Optimal(CompiledAgent):
    """The least mean total deficit, for small lattices. Near the lattice's `cap` it hands over to max-weight.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        cap: The greatest deficit on the lattice. By default, one that suits the scenario.

    Attributes:
        lower_bound: The capped problem's value, which no policy beats.

    Raises:
        LimitError: If the lattice is too large, or the workloads have memory.
        InputError: If the load is 1 or more.
    """

    knows: tuple[str, ...] = (DEFICITS, PAYOFFS)

    def __init__(self, scenario: ScenarioLike, *, cap: float | None = None) -> None:
        from ldfenv.analysis.jobs.optimum import job_optimum
        from ldfenv.analysis.theory.optimum import optimum

        if cap is not None and not finite_array("the cap", cap) > 0:
            raise InputError(f"the cap must be above 0, not {cap}")
        loaded = load_scenario(scenario)
        solve = job_optimum if loaded.system.jobs else optimum
        self.solution = solve(loaded.system, tuple(loaded.requirements.tolist()), cap)
        self.lower_bound = self.solution.lower
        self._beyond = _priced_planner(loaded) if loaded.system.jobs else MaxWeight(loaded)
        self.observation, self.knows = self._beyond.observation, self._beyond.knows
        self.made_for_users = loaded.system.names
        super().__init__("optimal", loaded.n_users)

    def rule(self, n_users: int) -> Lookup:
        found = self.solution
        return Lookup(
            keys=getattr(found, "keys", np.zeros(0, np.int64)),
            steps=found.steps,
            levels=np.array(found.choices.shape[-n_users:]),
            choices=found.choices.ravel(),
            priorities=getattr(found, "priorities", all_priorities(n_users)),
            trusted=HAND_OVER * found.cap * TICKS,
            beyond=self._beyond.rule(n_users),
        )
