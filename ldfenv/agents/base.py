"""What an agent is, and the base of those whose decisions are compiled."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from ldfenv.envs.state import PARTS_SEEN, blank_states, take_in, with_memory
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.errors import InputError, finite_array
from ldfenv.support.jit import distinct, inlined, kernel, kernel_method, specialised
from ldfenv.systems.streams import agent_stream

KNOWLEDGE = ("deficits", "failure history", "expected payoffs", "recent workloads")
DEFICITS, HISTORY, PAYOFFS, WORKLOADS = KNOWLEDGE
SEEN_IN = {"deficits": (DEFICITS,), "history": (DEFICITS, HISTORY), "workloads": (DEFICITS, HISTORY, WORKLOADS)}

_FLOAT64, _INT64 = np.dtype(np.float64), np.dtype(np.int64)
_ANY_OBSERVATION = np.broadcast_to(np.zeros(1), 2)  # strided and read-only, so that it stands for any vector


class Agent(Protocol):
    """Anything with `act`. docs/agents.md lists the optional `reset`, `observation` and `batched`."""

    def act(self, observation: FloatArray) -> IntArray:
        """A priority for one observation, or a row of them for a batch."""


class Rule(Protocol):
    """A compiled decision: a NamedTuple of arrays. Some are scratch space, so threads cannot share one."""

    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        """Fill in `priority`. `state` is as in `ldfenv.envs.state`, and `period` counts from 0."""


kernel_method("decide", Rule)


class CompiledAgent(ABC):
    """An agent that `evaluate` can run without returning to Python. `act` runs the same rule.

    An agent that knows its number of users also accepts, and ignores, more of an observation than it asks for.
    One that remembers expects a call of `act` for each period, and keeps a memory for each row of a batch.
    """

    observation = "deficits"
    knows: tuple[str, ...] = (DEFICITS,)

    def __init__(self, name: str, n_users: int | None, seed: int | None = None) -> None:
        self.name, self.n_users = name, n_users
        self.reset(seed)

    @abstractmethod
    def rule(self, n_users: int) -> Rule:
        """A fresh rule, with scratch space of its own."""

    def initial_memory(self, n_users: int) -> FloatArray:
        """What the rule finds from `state[memory_at(n_users, 0)]` on when a run starts. It may keep anything there."""
        return np.zeros(0)

    def reset(self, seed: int | None = None) -> None:
        """Start a run. With the env's seed, the agent acts as it does under `evaluate` with that seed."""
        self._period, self._stream = 0, agent_stream(seed)
        self._shape: tuple[int, ...] | None = None

    def act(self, observation: Any) -> IntArray:
        if type(observation) is not np.ndarray or observation.dtype is not _FLOAT64:
            observation = finite_array("an observation", observation)
        if observation.shape != self._shape:
            self._prepare(observation.shape)
        priority = np.empty(self._action_shape, _INT64)
        if not self._decide(self._rule, observation, self._states, self._period, self._stream, priority):
            greatest = np.abs(finite_array("an observation", observation)).max()
            raise InputError(f"an observation holds {greatest:g}, which is no deficit")
        self._period += 1
        return priority

    def _prepare(self, shape: tuple[int, ...]) -> None:
        size, least = shape[-1] if len(shape) in (1, 2) else 0, PARTS_SEEN[self.observation]
        n = self.n_users or size // least
        if not n or size not in range(least * n, 3 * n + 1 if self.n_users else least * n + 1, n):
            wanted = f'an env with observation="{self.observation}"' if least > 1 else "their deficits"
            raise InputError(f"{self.name} is for {self.n_users or 'some'} users and needs {wanted}; got shape {shape}")
        blank = blank_states(n, "workloads" if size == 3 * n else "history", shape[:-1])
        self._rule, self._states = distinct(self.rule(n)), with_memory(blank, n, self.initial_memory(n))
        self._action_shape = (*shape[:-1], n)
        self._compile()
        self._shape = shape

    def _compile(self) -> None:
        examples = self._rule, _ANY_OBSERVATION, self._states, 0, self._stream, np.zeros(2, _INT64)
        self._decide: Any = specialised(_decide_one, *examples) if self._states.ndim == 1 else _decide_each

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_decide": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_shape": None} | state)
        if self._shape is not None:
            self._states = self._states.copy()
            self._compile()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"


@inlined
def _decide_one(
    rule: Rule, observation: FloatArray, state: FloatArray, period: int, stream: Stream, priority: IntArray
) -> bool:
    if not take_in(observation, len(priority), state):
        return False
    rule.decide(state, period, stream, priority)
    return True


@kernel
def _decide_each(
    rule: Rule, observations: FloatArray, states: FloatArray, period: int, stream: Stream, priorities: IntArray
) -> bool:
    for row in range(len(states)):
        if not take_in(observations[row], priorities.shape[1], states[row]):
            return False
    for row in range(len(states)):
        rule.decide(states[row], period, stream, priorities[row])
    return True
