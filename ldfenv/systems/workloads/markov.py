"""Workloads whose law follows a Markov chain, and the type of any task's workload."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ldfenv.support.arrays import FloatArray
from ldfenv.systems.workloads.chains import stationary_distribution
from ldfenv.systems.workloads.laws import (
    Constant,
    Discrete,
    Exponential,
    Gamma,
    Geometric,
    Law,
    Lognormal,
    Pareto,
    Probability,
    Samples,
    Uniform,
)
from ldfenv.systems.workloads.scipy_laws import Frozen, from_scipy

MAX_STATES = 512

Plain = Gamma | Exponential | Geometric | Constant | Uniform | Lognormal | Pareto | Discrete | Samples | Frozen
State = Annotated[Plain, Field(discriminator="distribution"), BeforeValidator(from_scipy)]


class Markov(Law):
    """Work that comes in bursts. Each period a chain moves, and the work is drawn from the law of its new state.

    The chain starts from its stationary distribution.

    Arguments:
        transitions: A row for each state, with the chance of moving to each state.
        states: Each state's law, which is not itself a chain.
        chain: A label. All workloads that have the same one are in the same state.
    """

    distribution: Literal["markov"] = "markov"
    transitions: tuple[tuple[Probability, ...], ...] = Field(min_length=1)
    states: tuple[State, ...] = Field(min_length=1)
    chain: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _flat_and_small(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in given.items()}
        rows, states = (x if isinstance(x := given.get(key), list | tuple) else () for key in ("transitions", "states"))
        if (count := max(len(rows), len(states))) > MAX_STATES:
            raise ValueError(f"the chain has {count:,} states; the limit is {MAX_STATES}")
        for number, state in enumerate(states, 1):
            if isinstance(state, Markov) or (isinstance(state, dict) and state.get("distribution") == "markov"):
                raise ValueError(f"state {number} is itself a chain, and chains cannot be nested. List all the states.")
        return given

    @model_validator(mode="after")
    def _sound(self) -> Self:
        count = len(self.states)
        if len(self.transitions) != count:
            raise ValueError(f"transitions needs a row for each of the {count} states; it has {len(self.transitions)}")
        for number, (row, state) in enumerate(zip(self.transitions, self.states), 1):
            if len(row) != count:
                raise ValueError(f"row {number} of transitions needs an entry for each of the {count} states")
            if abs((total := math.fsum(row)) - 1) > 1e-6:
                raise ValueError(f"row {number} of transitions sums to {total:.7g}; each row must add up to 1")
            if isinstance(state, Samples) and (state.order == "recorded" or state.rows is not None):
                raise ValueError(f"state {number}: a trace nested in a chain cannot be joint or in recorded order")
        _ = self.stationary
        return self

    @property
    def matrix(self) -> FloatArray:
        rows = np.array(self.transitions)
        return rows / rows.sum(axis=1, keepdims=True)

    @cached_property
    def stationary(self) -> tuple[float, ...]:
        """The long-run share of periods in each state."""
        return tuple(stationary_distribution(self.matrix).tolist())

    @property
    def remembers(self) -> bool:
        return len(set(self.transitions)) > 1

    @property
    def group(self) -> tuple[str, str] | None:
        return None if self.chain is None else ("chain", self.chain)

    @property
    def expectation(self) -> float:
        return math.fsum(share * state.expectation for share, state in zip(self.stationary, self.states) if share)

    def times(self, factor: float) -> Law:
        states: Any = tuple(state.times(factor) for state in self.states)
        return Markov(transitions=self.transitions, states=states, chain=self.chain)

    def cdf(self, x: FloatArray) -> FloatArray | None:
        total = np.zeros(np.shape(x))
        for share, state in zip(self.stationary, self.states):
            if (below := state.cdf(x)) is None:
                return None
            total += share * below
        return total

    def atoms(self, most: float) -> tuple[FloatArray, FloatArray] | None:
        values, masses = [], []
        for share, state in zip(self.stationary, self.states):
            if (found := state.atoms(most)) is None:
                return None
            values.append(found[0])
            masses.append(share * found[1])
        return np.concatenate(values), np.concatenate(masses)


Workload = Annotated[Plain | Markov, Field(discriminator="distribution"), BeforeValidator(from_scipy)]
