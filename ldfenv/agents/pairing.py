"""An agent that was made for some users, on a scenario that lists them otherwise or calls them something else.

A `FunctionSystem`, or a user's subclass of a system, cannot be listed anew, so where that is needed it is refused.
"""

import contextlib
import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ldfenv.agents.base import WITH_JOBS, CompiledAgent, Rule, is_compiled
from ldfenv.scenarios import Scenario, load_scenario
from ldfenv.scenarios.catalogue import built_in_name
from ldfenv.simulator.state import N_CHANNELS, blank_states, memory_at, place_at, with_memory
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import inlined
from ldfenv.support.errors import InputError, warn_of

Names = tuple[str, ...]

_MOST_SHOWN = 12  # pairs, in a warning
_OF_EVERY_AGENT = ("observation", "knows", "trained_deficits", "result_notes", "shipped_as", "counts_periods", "learns")


class Origin(NamedTuple):
    """What a rule or policy file says that it was made for."""

    scenario: str
    system: str  # the fingerprint, without the requirements
    users: Names | None


def partners_of(users: Names, names: Names) -> Names:
    """For each of an agent's `users`, the one of `names` that stands for it: its namesake, or else the next left."""
    known, present = set(users), set(names)
    left_over = (name for name in names if name not in known)
    return tuple(user if user in present else next(left_over) for user in users)


def listed_as(scenario: Scenario, names: Names) -> Scenario | None:
    """The scenario with its users in this order. None if its kind of system cannot be listed anew."""
    if names == scenario.system.names:
        return scenario
    if "relisted" not in vars(type(scenario.system)):  # an inherited method would drop what a subclass adds
        return None
    order = places_in(scenario, names)
    system = scenario.system.relisted_with_draws(order)
    return Scenario(system, scenario.requirements[order], scenario.name, scenario.description)


def own_system(origin: Origin, scenario: Scenario) -> Scenario | None:
    """The scenario, listed as the origin was, if it has the origin's system: by name, or failing that as it stands."""
    if origin.users is not None and len(origin.users) == scenario.n_users:
        by_name = listed_as(scenario, partners_of(origin.users, scenario.system.names))
        if by_name is not None and by_name.system.fingerprint == origin.system:
            return by_name
        if by_name is None and set(origin.users) == set(scenario.system.names):
            return None  # its users are known by name, but whether they are unchanged is not
    return scenario if scenario.system.fingerprint == origin.system else None


def known_system(origin: Origin) -> Scenario | None:
    """The origin, if it is built in or generated. A name in a file never makes us read another."""
    if built_in_name(origin.scenario) or origin.scenario.startswith(("generated:", "generated-jobs:")):
        with contextlib.suppress(InputError):
            found = load_scenario(origin.scenario)
            return found if found.system.fingerprint == origin.system else None
    return None


def stand_in(origin: Origin, scenario: Scenario) -> Scenario:
    """A changed system, listed as the origin was, for an agent that needs a system and lacks its own."""
    names = scenario.system.names
    found = listed_as(scenario, names if origin.users is None else partners_of(origin.users, names))
    if found is None:
        raise InputError(f"list the users of {scenario.name} as those of {origin.scenario} were")
    return found


def other_system(origin: Origin, scenario: Scenario) -> str:
    """How a message names the origin, beside a scenario that does not have its system."""
    if origin.scenario == scenario.name:
        return f"another system, which was also called {scenario.name}"
    return f"another system ({origin.scenario}) than this {scenario.name}"


def tell(agent: CompiledAgent, note: str, kind: type[Warning] = UserWarning) -> None:
    """Warn of something that limits the meaning of an agent's figures, and keep it to show beside them."""
    if note not in agent.result_notes:
        agent.result_notes = (*agent.result_notes, note)
    warn_of([note], kind)


def paired(agent: CompiledAgent, scenario: Scenario, partners: Names | None = None) -> CompiledAgent:
    """An agent that treats each of the scenario's users as `agent` treats its partner. `agent` is left as it is."""
    names = scenario.system.names
    if agent.counts_periods:
        scenario.system.refuse_unless_one_a_period(agent.name, WITH_JOBS)
    if (users := agent.made_for_users) is None:
        return _by_position(agent.with_requirements(scenario.requirements), scenario)
    partners = partners or partners_of(users, names)
    agent = agent.with_requirements(scenario.requirements[places_in(scenario, partners)])
    if partners == names == users:
        return agent
    if partners != names and not is_compiled(agent):
        raise InputError(f"{agent.name} has an act of its own, so list its users as it does: {', '.join(users)}")
    result = copy.copy(agent) if partners == names else Relisted(agent, places_in(scenario, partners))
    result.made_for_users = names
    if note := pairing_note(agent.name, users, partners, scenario):
        tell(result, note)
    return result


def pairing_note(agent: str, users: Names, partners: Names, scenario: Scenario) -> str | None:
    """How users were paired, if any were not by name."""
    pairs = [f'"{partner}" as "{user}"' for user, partner in zip(users, partners) if user != partner]
    if not pairs:
        return None
    more = f", and {len(pairs) - _MOST_SHOWN} more in their order" if len(pairs) > _MOST_SHOWN else ""
    rest = " The rest are matched by name." if len(pairs) < len(users) else ""
    return (
        f"{agent} was made for users that those of {scenario.name} do not all match by name, so they are paired by "
        f"position: it treats {', '.join(pairs[:_MOST_SHOWN])}{more}.{rest}"
    )


def _by_position(agent: CompiledAgent, scenario: Scenario) -> CompiledAgent:
    """A policy file of format 1 or 2 holds no names, but does say what it was trained on."""
    trained_on = getattr(getattr(agent, "about", None), "fingerprint", None)
    if trained_on is None:
        return agent
    result = copy.copy(agent)
    result.made_for_users = scenario.system.names
    if trained_on != scenario.fingerprint:
        tell(
            result,
            f"{agent.name} does not record its users' names, so those of {scenario.name} are paired by position. "
            "They must be listed as they were in training.",
        )
    return result


def places_in(scenario: Scenario, names: Names) -> list[int]:
    places = {name: place for place, name in enumerate(scenario.system.names)}
    return [places[name] for name in names]


class RelistedRule(NamedTuple):
    """`inner` knows user `places[k]` as its user `k`, and is shown a state of its `own` in that order."""

    inner: Rule
    places: IntArray
    own: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        n = len(priority)
        for channel in range(N_CHANNELS):
            for user in range(n):
                self.own[place_at(channel, n, user)] = state[place_at(channel, n, self.places[user])]
        memory = np.int64(memory_at(n, 0))
        for entry in range(memory, len(self.own)):
            self.own[entry] = state[entry]
        self.inner.decide(self.own, period, stream, priority)
        for entry in range(memory, len(self.own)):
            state[entry] = self.own[entry]
        for place in range(n):
            priority[place] = self.places[priority[place]]


class Relisted(CompiledAgent):
    """`agent`, for its own users in another order. What is not said here is read from `agent`, in its own order."""

    def __init__(self, agent: CompiledAgent, places: Sequence[int]) -> None:
        self.agent = agent
        self._places = np.array(places)
        for name in _OF_EVERY_AGENT:
            setattr(self, name, getattr(agent, name))
        super().__init__(agent.name, len(places))

    def initial_memory(self, n_users: int) -> FloatArray:
        return self.agent.initial_memory(n_users)

    def could_remember(self, memory: FloatArray) -> bool:
        return self.agent.could_remember(memory)

    def with_requirements(self, requirements: FloatArray) -> Self:
        if (told := self.agent.with_requirements(requirements[self._places])) is self.agent:
            return self
        result = copy.copy(self)
        result.agent = told
        return result

    def rule(self, n_users: int) -> RelistedRule:
        own = with_memory(blank_states(n_users), n_users, self.initial_memory(n_users))
        return RelistedRule(self.agent.rule(n_users), self._places, own)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "agent":
            raise AttributeError(name)
        return getattr(self.agent, name)
