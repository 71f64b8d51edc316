"""What an agent is, and the base of those whose decisions are compiled."""

import json
import warnings
from abc import ABC, abstractmethod
from typing import Any, Protocol, Self

import numpy as np

from ldfenv.agents.linking import Link
from ldfenv.simulator.channels import (
    CHANNELS,
    Channels,
    ObservationLike,
    canonical,
    channels_of,
    knowledge_in,
    presets_of_size,
)
from ldfenv.simulator.state import blank_states, places_of, restored_states, take_in, with_memory
from ldfenv.support import sightings
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import inlined, kernel, kernel_method, specialised
from ldfenv.support.errors import InputError, finite_array
from ldfenv.systems.streams import agent_stream

DEFICITS, HISTORY, PAYOFFS, WORKLOADS = "deficits", "failure history", "expected payoffs", "recent workloads"
KNOWLEDGE = tuple(dict.fromkeys([DEFICITS, HISTORY, PAYOFFS, *knowledge_in(CHANNELS)]))  # as results list them
WITH_JOBS = "Try edf, l-ldf, max-weight or a tuned rule."

_FLOAT64, _INT64 = np.dtype(np.float64), np.dtype(np.int64)
_ANY_OBSERVATION = np.broadcast_to(np.zeros(1), 2)  # strided and read-only, so that it stands for any vector


class Agent(Protocol):
    """Anything with `act`.

    It may also have `observation`, the env's option that it needs; `batched = True`, if it takes the observations of
    several runs at once; and `reset(seed)`, which is called before each run.
    """

    def act(self, observation: FloatArray) -> IntArray:
        """A priority for one observation, or a row of them for a batch."""


class Rule(Protocol):
    """A compiled decision: a NamedTuple of numbers and arrays, whose `decide` is a kernel.

    A kernel cannot allocate, so some of the arrays are scratch space, and threads cannot share a rule.
    """

    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        """Choose a period's priority.

        Arguments:
            state: It starts with the users' deficits, times `TICKS`. `place_at` finds the other channels, and
                `memory_at` the agent's memory, which is all that a rule may change.
            period: Counted from 0.
            stream: The agent's own coins, for `uniform`.
            priority: To be filled in with each user once, the first served first.
        """


kernel_method("decide", Rule)


class CompiledAgent(ABC):
    """The base of agents that `evaluate` can run without returning to Python. `act` runs the same rule.

    A subclass gives `rule`, and sets `observation` to the channels that the rule reads. `ldfenv.agents.compiled` has
    what a rule is written with. An agent that knows its number of users also accepts, and ignores, more of an
    observation than it asks for. One that remembers expects a call of `act` for each period, and keeps a memory for
    each row of a batch.

    Arguments:
        name: For reports.
        n_users: How many it is for, or None for any number.
        seed: Of its own coins.

    Attributes:
        knows: What it uses, for the leaderboard: any of "deficits", "failure history", "recent workloads", "waiting
            jobs" and "expected payoffs". Unless a subclass sets it, a result records all that `observation` shows.
        made_for_users: Their names, if it was made for some. `evaluate` matches a scenario's users to them.
        trained_deficits: The kind of deficits that it must be shown, if it was trained on one.
        result_notes: What limits the meaning of its figures, if anything does.
        shipped_as: Its name and version, such as "ppo@2", if it ships and was asked for by name.
        counts_periods: It takes each period for a success or a failure, and so makes no sense with jobs.
        learns: It learns about the system during a run.

    Example:
        >>> from typing import NamedTuple
        >>> from ldfenv.agents.compiled import CompiledAgent, kernel, sort_descending
        >>> class LargestFirst(NamedTuple):
        ...     n_users: int
        ...
        ...     @kernel
        ...     def decide(self, state, period, stream, priority):
        ...         sort_descending(state[: self.n_users], priority)
        >>> class MyLDF(CompiledAgent):
        ...     def rule(self, n_users):
        ...         return LargestFirst(n_users)
        >>> MyLDF("my-ldf", 3).act([0.2, 0.9, 0.5]).tolist()
        [1, 2, 0]
    """

    observation: ObservationLike = "deficits"
    knows: tuple[str, ...] = (DEFICITS,)
    made_for_users: tuple[str, ...] | None = None
    trained_deficits: str | None = None
    result_notes: tuple[str, ...] = ()
    shipped_as: str | None = None
    counts_periods = False
    learns = False

    def __init__(self, name: str, n_users: int | None, seed: int | None = None) -> None:
        self.name = name
        self.n_users = n_users
        self.reset(seed)

    @abstractmethod
    def rule(self, n_users: int) -> Rule:
        """A fresh rule, with scratch space of its own."""

    def initial_memory(self, n_users: int) -> FloatArray:
        """What the rule finds from `state[memory_at(n_users, 0)]` on when a run starts. It may keep anything there."""
        return np.zeros(0)

    def could_remember(self, memory: FloatArray) -> bool:
        """Whether its rule is safe with this memory from a file, which is finite and of the right size."""
        return True

    def with_requirements(self, requirements: FloatArray) -> Self:
        """The agent for users who ask for these. `evaluate` calls it first, with the scenario's requirements.

        An agent that depends on them may return a changed copy, and so serve at any load. By default it stays as it is.
        """
        return self

    def reset(self, seed: int | None = None) -> None:
        """Start a run. With the env's seed, the agent acts as it does under `evaluate` with that seed."""
        self._period = 0
        self._stream = agent_stream(seed)
        self._shape: tuple[int, ...] | None = None  # of the observations that it is prepared for

    def act(self, observation: Any) -> IntArray:
        if type(observation) is not np.ndarray or observation.dtype is not _FLOAT64:
            observation = finite_array("an observation", observation)
        if observation.shape != self._shape:
            self._prepare(observation.shape)
        priority = np.empty(self._action_shape, _INT64)
        link = self._link_of_rule  # which keeps the rule's memory alive, whatever another thread does to the agent
        while not self._decide(
            link.rule, observation, self._shown, self._floor, self._states, self._period, self._stream, priority
        ):
            self._excuse(observation)
        self._period += 1
        if self.learns:
            sightings.report(sightings.AGENT_LEARNS, self.name)
        return priority

    def _excuse(self, observation: FloatArray) -> None:
        """For an observation that was not taken in: refuse it, or warn and let negative deficits pass from now on."""
        if (greatest := np.abs(finite_array("an observation", observation)).max()) > 1e30:
            raise InputError(f"an observation holds {greatest:g}, which is no deficit")
        warnings.warn(
            f"{self.name} was trained on truncated deficits, and is shown negative ones. Make the env with deficits="
            '"truncated", or use ldfenv.evaluate, which shows a policy the kind that it was trained on.',
            stacklevel=3,
        )
        self._floor = -np.inf

    def _channels_in(self, shape: tuple[int, ...]) -> Channels:
        """Its own, or with a known number of users, those of a preset that shows more."""
        own = channels_of(self.observation)
        size = shape[-1] if len(shape) in (1, 2) else 0
        n = self.n_users or size // len(own)
        if n and size == n * len(own):
            return own
        for preset in map(channels_of, presets_of_size(size, self.n_users) if self.n_users else ()):
            if set(own) <= set(preset):
                return preset
        wanted = f"an env with observation={json.dumps(canonical(own))}" if len(own) > 1 else "their deficits"
        raise InputError(f"{self.name} is for {self.n_users or 'some'} users and needs {wanted}; got shape {shape}")

    def _prepare(self, shape: tuple[int, ...]) -> None:
        channels = self._channels_in(shape)
        n = shape[-1] // len(channels)
        self._link_of_rule = Link(self.rule(n), n)
        self._shown = places_of(channels, n)
        self._floor = 0.0 if self.trained_deficits == "truncated" else -np.inf
        self._states = with_memory(blank_states(n, shape[:-1]), n, self.initial_memory(n))
        self._action_shape = (*shape[:-1], n)
        self._decide: Any = _decide_each
        if len(shape) == 1:
            examples = _ANY_OBSERVATION, self._shown, self._floor, self._states, 0, self._stream, np.zeros(2, _INT64)
            self._decide = specialised(_decide_one, self._link_of_rule.rule, *examples)
        self._shape = shape

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_decide": None, "_link_of_rule": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_shape": None} | state)
        if self._shape is not None:  # in mid-run
            self._prepare(self._shape)
            self._states = restored_states(state["_states"], self._states, self._action_shape[-1])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"


def is_compiled(agent: Any) -> bool:
    """A subclass with an `act` of its own means that to be run, not its rule."""
    return isinstance(agent, CompiledAgent) and getattr(agent.act, "__func__", None) is CompiledAgent.act


def knowledge(channels: Channels, *more: str) -> tuple[str, ...]:
    """What an agent knows if it reads these channels."""
    return tuple(item for item in KNOWLEDGE if item in (*knowledge_in(channels), *more))


@inlined
def _decide_one(
    rule: Rule,
    observation: FloatArray,
    places: IntArray,
    floor: float,
    state: FloatArray,
    period: int,
    stream: Stream,
    priority: IntArray,
) -> bool:
    if not take_in(observation, len(priority), places, floor, state):
        return False
    rule.decide(state, period, stream, priority)
    return True


@kernel
def _decide_each(
    rule: Rule,
    observations: FloatArray,
    places: IntArray,
    floor: float,
    states: FloatArray,
    period: int,
    stream: Stream,
    priorities: IntArray,
) -> bool:
    for row in range(len(states)):
        if not take_in(observations[row], priorities.shape[1], places, floor, states[row]):
            return False
    for row in range(len(states)):
        rule.decide(states[row], period, stream, priorities[row])
    return True
