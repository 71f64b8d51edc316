"""Agents that ignore the deficits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ldfenv.agents.base import PAYOFFS, WITH_JOBS, CompiledAgent
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import inlined
from ldfenv.support.errors import LimitError, whole_number
from ldfenv.systems.priorities import as_priorities
from ldfenv.systems.streams import pick, shuffle, uniform

if TYPE_CHECKING:
    from ldfenv.analysis.theory.mixtures import Mixture


class Rotation(NamedTuple):
    order: IntArray
    turn: int

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        source = period * self.turn % len(priority)
        for place in range(len(priority)):
            priority[place] = self.order[source]
            source = source + 1 if source + 1 < len(priority) else 0


class Shuffle(NamedTuple):
    n_users: int

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        shuffle(stream, priority)


class Lottery(NamedTuple):
    priorities: IntArray
    cumulative: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        drawn = self.priorities[pick(self.cumulative, uniform(stream))]
        for place in range(len(priority)):
            priority[place] = drawn[place]


def _users(n_users: int | None) -> int | None:
    return None if n_users is None else whole_number("the number of users", n_users, 1)


class Static(CompiledAgent):
    """Always the same priority.

    Arguments:
        priority: The users, first served first. By default, their own order.
    """

    knows = ()

    def __init__(self, priority: Sequence[int] | None = None) -> None:
        self._priority = None if priority is None else as_priorities(priority, (max(np.size(priority), 1),)).copy()
        super().__init__("static", None if priority is None else len(priority))

    def rule(self, n_users: int) -> Rotation:
        return Rotation(np.arange(n_users) if self._priority is None else self._priority, 0)


class RoundRobin(CompiledAgent):
    """The users' own order, with the first moved to the back after each period.

    Arguments:
        n_users: How many there are. By default it is told by the size of the observation.
    """

    knows = ()

    def __init__(self, n_users: int | None = None) -> None:
        super().__init__("round-robin", _users(n_users))

    def rule(self, n_users: int) -> Rotation:
        return Rotation(np.arange(n_users), 1)


class Random(CompiledAgent):
    """Every priority equally likely.

    Arguments:
        n_users: How many there are. By default it is told by the size of the observation.
        seed: Of its coins.
    """

    knows = ()

    def __init__(self, n_users: int | None = None, *, seed: int | None = None) -> None:
        super().__init__("random", _users(n_users), seed)

    def rule(self, n_users: int) -> Shuffle:
        return Shuffle(n_users)


class TimeSharing(CompiledAgent):
    """Draw each priority from the mixture that the linear program for the load finds.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        seed: Of its coins.
    """

    knows = (PAYOFFS,)

    def __init__(self, scenario: ScenarioLike, *, seed: int | None = None) -> None:
        from ldfenv.analysis.theory.capacity import MAX_MIXTURE_USERS

        loaded = load_scenario(scenario)
        loaded.system.refuse_jobs("time-sharing", WITH_JOBS)
        if loaded.n_users > MAX_MIXTURE_USERS:
            raise LimitError(
                f"time-sharing is limited to {MAX_MIXTURE_USERS} users; {loaded.name} has {loaded.n_users:,}"
            )
        mixture = self._mixture_for(loaded)
        if mixture is None:  # nothing is required, so any priority will do
            self._lottery = Lottery(np.arange(loaded.n_users)[None], np.ones(1))
        else:
            self._lottery = Lottery(mixture.priorities, mixture.probabilities.cumsum())
        self.made_for_users = loaded.system.names
        super().__init__("time-sharing", loaded.n_users, seed)

    @staticmethod
    def _mixture_for(scenario: Scenario) -> "Mixture | None":
        from ldfenv.analysis.theory.capacity import capacity

        return capacity(scenario.system, tuple(scenario.requirements.tolist())).mixture

    def rule(self, n_users: int) -> Lottery:
        return self._lottery


class FirstTimeSharing(TimeSharing):
    """`time-sharing@1`. It differs only where the mixture must be searched for."""

    @staticmethod
    def _mixture_for(scenario: Scenario) -> "Mixture | None":
        from ldfenv.analysis.theory.capacity import first_mixture

        return first_mixture(scenario.system, scenario.requirements)
