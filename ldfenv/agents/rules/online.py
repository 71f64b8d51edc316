"""Max-weight with no model of the system: it learns the payoffs from what it sees while it schedules.

It starts each run with only the requirements and the classes, and reads each period's payoffs from the change in the
deficits. No proof says that it is stable.

- Its model gives each user a chance of success, which falls with a burden for each user ahead, a conflict for each
  pair, and a cost for each change of class. It is a logistic regression, with a step in each period. Steps never shrink
  to nothing, so it follows a change. It cannot say that a link which is itself blocked does no harm.
- Its search is that of approx-max-weight. A user's weight is what a success would take off the square of its deficit,
  and somewhat more for a heavy user. That, and not the model, is why it can beat max-weight that is told the payoffs.
- It explores by swapping two users: often at first, and in one period of 100 after the first 500.

On the leaderboard it learns as it is scored. On the Learning track it is `frozen` first.
"""

import copy
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Self

import numpy as np

from ldfenv.agents.base import DEFICITS, HISTORY, CompiledAgent
from ldfenv.agents.rules.payoff_model import (
    PayoffModel,
    Period,
    blank_curves,
    first_memory,
    is_sound,
    learn,
    model_in,
    share_of_value,
    write_curves,
)
from ldfenv.analysis.solvers.insertion import MAX_SEARCH_USERS, Curves, InsertionSolver, solver_with
from ldfenv.simulator.state import memory_in, since_failure_at
from ldfenv.support.arrays import MAX_PAYOFF, TICKS, FloatArray, IntArray, Stream, to_ticks
from ldfenv.support.compiling.jit import helper, inlined, kernel
from ldfenv.support.errors import InputError, LimitError, told_apart, vector, whole_number
from ldfenv.systems.base import class_numbers
from ldfenv.systems.streams import uniform

# The chance that two users swap places falls from 1, to a quarter after this many periods, and then to its least.
_EXPLORING_PERIODS, _LEAST_EXPLORING = 55.0, 0.01
# Plain max-weight lets the deficits of heavy users grow in proportion to their work. This holds them down.
_HARM_POWER = 0.4
_FEW = 16  # up to this many users, the search has several starts

_solve = InsertionSolver.solve


class OnlineRule(NamedTuple):
    """Its memory is the `PayoffModel`. `classes` is empty if no two users share one."""

    solver: InsertionSolver
    requirements: FloatArray
    classes: IntArray
    learns: bool
    last: Period
    harms: FloatArray
    weights: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        _decide(self, state, stream, priority)


@kernel
def _decide(rule: OnlineRule, state: FloatArray, stream: Stream, priority: IntArray) -> None:
    n, curves = len(priority), rule.solver.model
    model = model_in(state, n)
    if rule.learns and _follows_last_period(model, state):
        _read_last_period(rule, model, state)
        learn(model, rule.classes, rule.last)
    for user in range(n):
        curves.values[user] = max(model.users[user]["value"], rule.requirements[user], 1.0) / TICKS
    switch = write_curves(model, curves, rule.harms)
    for user in range(n):
        if_failed = (max(state[user], 0.0) + rule.requirements[user]) / TICKS
        rule.weights[user] = _weight(if_failed, curves.values[user]) * rule.harms[user] ** _HARM_POWER
    learned = Curves(curves.pushes, curves.origins, switch, curves.curves, curves.values, curves.rates)
    _solve(InsertionSolver(learned, *rule.solver[1:]), rule.weights, priority)
    if rule.learns:
        _explore(model.shared[0]["periods"], stream, priority)
        _remember(model, state, priority)


@helper
def _weight(if_failed: float, value: float) -> float:
    """What a success takes off half the square of the deficit, for each unit of payoff. It cannot go below 0."""
    return if_failed - value / 2 if if_failed > value else if_failed**2 / (2 * value)


@helper
def _follows_last_period(model: PayoffModel, state: FloatArray) -> bool:
    """False in the first period, and when the env was reset without the agent."""
    n = len(model.users)
    for user in range(n):
        since = state[since_failure_at(n, user)]
        if since != 0 and since != model.users[user]["last_since"] + 1:
            return False
    return bool(model.shared[0]["periods"] > 0)


@helper
def _read_last_period(rule: OnlineRule, model: PayoffModel, state: FloatArray) -> None:
    """The payoffs follow from the change in the deficits."""
    n = len(model.users)
    for number in range(n):
        user = model.users[number]
        rule.last.places[number] = int(user["last_place"])
        rule.last.priority[int(user["last_place"])] = number
        payoff = max(user["last_deficit"] + rule.requirements[number] - state[number], 0.0)
        failed = state[since_failure_at(n, number)] == 0
        rule.last.shares[number] = share_of_value(user, payoff, failed, state[number] == 0)


@helper
def _explore(periods: float, stream: Stream, priority: IntArray) -> None:
    if uniform(stream) < max((_EXPLORING_PERIODS / (_EXPLORING_PERIODS + periods)) ** 2, _LEAST_EXPLORING):
        first, second = int(uniform(stream) * len(priority)), int(uniform(stream) * len(priority))
        priority[first], priority[second] = priority[second], priority[first]


@helper
def _remember(model: PayoffModel, state: FloatArray, priority: IntArray) -> None:
    model.shared[0]["periods"] += 1
    for place, number in enumerate(priority):
        user = model.users[number]
        user["last_place"] = place
        user["last_deficit"] = state[number]
        user["last_since"] = state[since_failure_at(len(priority), number)]


class OnlineMaxWeight(CompiledAgent):
    """Max-weight on payoffs that it learns as it schedules. It needs `observation="history"`, and every period.

    Each run starts from nothing, and `reset` starts a run. What it has learned outlasts the env's own resets.

    Arguments:
        requirements: The env's, from which it works out the payoffs. `evaluate` gives it those of the scenario.
        classes: Each user's class, as any label. With them it can learn a cost of switching between classes.
    """

    observation = "history"
    knows = (DEFICITS, HISTORY)
    counts_periods = True
    learns = True

    def __init__(
        self, requirements: Sequence[float] | FloatArray, classes: Sequence[Hashable] | IntArray | None = None
    ) -> None:
        self.requirements = vector("requirements", requirements, None, least=0)
        if self.requirements.max() > MAX_PAYOFF:
            greatest = told_apart(self.requirements.max(), MAX_PAYOFF)
            raise LimitError(f"a requirement is {greatest}; the limit is {MAX_PAYOFF:,.0f}")
        n = whole_number("for online-max-weight, the number of users", len(self.requirements), 1, MAX_SEARCH_USERS)
        labels = list(range(n) if classes is None else classes)
        if len(labels) != n:
            raise InputError(f"classes must have an entry for each of the {n} users; got {len(labels)}")
        numbers = class_numbers(labels)
        self._classes = np.array([numbers[label] for label in labels], np.int64)
        self._first_memory = first_memory(n)
        super().__init__("online-max-weight", n)

    def initial_memory(self, n_users: int) -> FloatArray:
        return self._first_memory

    def could_remember(self, memory: FloatArray) -> bool:
        return is_sound(memory, len(self.requirements))

    def rule(self, n_users: int) -> OnlineRule:
        n = n_users
        shares_classes = self._classes.max() + 1 < n
        # As in `search_solver`, starts group by class the users that fit, or all, or none.
        fitting = int(np.clip(round(1.05 * np.minimum(self.requirements, 1).sum()), 1, n))
        groupings = [fitting, n, 0] if shares_classes else [0]
        # A move costs about twice as much where it may add or save switches.
        starts, reach = (4, 8) if n <= _FEW else (1, 4 if shares_classes else 7)
        solver = solver_with(blank_curves(n), self._classes, np.ones(n), groupings, starts, reach, passes=2)
        last = Period(np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n), np.zeros(n), np.zeros(n))
        classes = self._classes if shares_classes else np.zeros(0, np.int64)
        return OnlineRule(solver, to_ticks(self.requirements), classes, self.learns, last, np.zeros(n), np.zeros(n))

    def with_requirements(self, requirements: FloatArray) -> Self:
        if np.array_equal(requirements, self.requirements):
            return self
        told = copy.copy(self)
        told.requirements = requirements
        told.reset()
        return told

    def frozen(self) -> Self:
        """An agent that starts every run with what this one has learned through `act`, and learns no more."""
        if self._shape is None:
            raise InputError(f"{self.name} has not acted since its last reset, so it has learned nothing to keep")
        if len(self._shape) > 1:
            raise InputError(f"{self.name} has a model for each row of its batch. To freeze one, train on one env.")
        kept = copy.copy(self)
        kept._first_memory = memory_in(self._states, len(self.requirements)).copy()
        kept.learns = False
        kept.shipped_as = None
        kept.reset()
        return kept
