"""What an agent is, and the base of those whose decisions are compiled."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from ldfenv.envs.dynamics import NO_FAILURE_YET
from ldfenv.support.arrays import FloatArray, IntArray, Stream, to_ticks
from ldfenv.support.errors import InputError, finite_array
from ldfenv.support.jit import kernel, kernel_method
from ldfenv.systems.streams import agent_stream

DEFICITS, HISTORY, PAYOFFS = KNOWLEDGE = ("deficits", "failure history", "expected payoffs")


class Agent(Protocol):
    """Anything with `act`. docs/agents.md lists the optional `reset`, `observation` and `batched`."""

    def act(self, observation: FloatArray) -> IntArray:
        """A priority for one observation, or a row of them for a batch."""


class Rule(Protocol):
    """A compiled decision: a NamedTuple of arrays. Some are scratch space, so threads cannot share one."""

    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        """Fill in `priority`. `state` is as in `ldfenv.envs.dynamics.settle`, and `period` counts from 0."""


kernel_method("decide")


class CompiledAgent(ABC):
    """An agent that `evaluate` can run without returning to Python. `act` runs the same rule.

    An agent that knows its number of users also accepts, and ignores, the history in an observation.
    """

    observation = "deficits"
    knows: tuple[str, ...] = (DEFICITS,)

    def __init__(self, name: str, n_users: int | None, seed: int | None = None) -> None:
        self.name, self.n_users = name, n_users
        self._rules: dict[int, Rule] = {}
        self.reset(seed)

    @abstractmethod
    def rule(self, n_users: int) -> Rule:
        """A fresh rule, with scratch space of its own."""

    def reset(self, seed: int | None = None) -> None:
        """Start a run. With the env's seed, the agent acts as it does under `evaluate` with that seed."""
        self._period, self._stream = 0, agent_stream(seed)

    def act(self, observation: Any) -> IntArray:
        seen = finite_array("an observation", observation)
        size = seen.shape[-1] if seen.ndim in (1, 2) else 0
        n = self.n_users or size
        if not size or size not in ((2 * n,) if self.observation == "history" else (n, 2 * n)):
            wanted = 'an env with observation="history"' if self.observation == "history" else "their deficits"
            raise InputError(f"{self.name} is for {n or 'some'} users and needs {wanted}; got shape {seen.shape}")
        if np.abs(seen).max(initial=0) > 1e30:
            raise InputError(f"an observation holds {np.abs(seen).max():g}, which is no deficit")
        rows = seen.reshape(-1, size)
        states = np.full((len(rows), 2 * n), NO_FAILURE_YET)
        states[:, :n], states[:, n:size] = to_ticks(rows[:, :n]), rows[:, n:]
        if n not in self._rules:
            self._rules[n] = self.rule(n)
        priorities = np.zeros((len(rows), n), np.int64)
        _decide_each(self._rules[n], states, self._period, self._stream, priorities)
        self._period += 1
        return priorities[0] if seen.ndim == 1 else priorities

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"


@kernel
def _decide_each(rule: Rule, states: FloatArray, period: int, stream: Stream, priorities: IntArray) -> None:
    for row in range(len(states)):
        rule.decide(states[row], period, stream, priorities[row])
