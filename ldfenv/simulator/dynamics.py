"""One period. The envs, `evaluate`, tuning and training all play it through `play_period`.

A state always stands at the moment of a decision: its period's workloads have been drawn, and handed to the system.
So a run starts with `begin_period`, and each `play_period` ends by beginning the next.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldfenv.simulator.ledger import Books, Ledger
from ldfenv.simulator.state import carried_at, observe
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import compiled_if, helper, inlined, kernel, specialised
from ldfenv.systems.base import Server
from ldfenv.systems.priorities import ANY_PRIORITY, is_permutation


class Simulator(NamedTuple):
    """All that playing a period takes, beside a run's state. Its server has scratch space, so one thread has it."""

    server: Server
    carried: int  # how many entries of a state are the system's
    books: Books
    ledger: Ledger
    places: IntArray  # of an observation's entries, in a state


@helper
def begin_period(simulator: Simulator, state: FloatArray, workloads: FloatArray) -> None:
    """What happens before the agent decides. A channel that shows a period's inputs is filled in here."""
    carried = state[carried_at(state, simulator.carried) :]
    simulator.server.release(workloads, carried)
    simulator.books.show(carried, state)


@helper
def play_period(
    simulator: Simulator,
    state: FloatArray,
    workloads: FloatArray,
    next_workloads: FloatArray,
    priority: IntArray,
    payoffs: FloatArray,
    failures: BoolArray,
) -> float:
    """Take `state` from one decision to the next. Fill in the payoffs, in ticks, and failures. Return the reward."""
    carried = state[carried_at(state, simulator.carried) :]
    simulator.server.serve(workloads, priority, carried, payoffs, failures)
    reward = simulator.books.book(simulator.ledger, payoffs, failures, carried, state)  # the endings come first in it
    simulator.books.measure(simulator.ledger.meters, workloads, carried, state)
    begin_period(simulator, state, next_workloads)
    return reward


@helper
def _report(simulator: Simulator, state: FloatArray, observation: FloatArray, payoffs: FloatArray) -> None:
    observe(state, len(payoffs), simulator.places, observation)
    for user in range(np.uint64(len(payoffs))):
        payoffs[user] /= TICKS


@inlined
def step_one(
    simulator: Simulator,
    state: FloatArray,
    workloads: FloatArray,
    row: int,
    priority: IntArray,
    observation: FloatArray,
    payoffs: FloatArray,
    failures: BoolArray,
) -> float | None:
    """A period as Python sees it, in plain units. None, with `state` untouched, if `priority` is no permutation."""
    if not is_permutation(priority, failures):
        return None
    reward = play_period(simulator, state, workloads[row], workloads[row + 1], priority, payoffs, failures)
    _report(simulator, state, observation, payoffs)
    return reward


def specialised_step(simulator: Simulator, compiled: bool) -> Callable[..., float | None]:
    """`step_one` for this kind of simulator, without the checks of types that would double its cost."""
    reals, flags, rows = np.zeros(2), np.zeros(2, np.bool_), np.zeros((2, 2))
    return specialised(compiled_if(compiled, step_one), simulator, reals, rows, 0, ANY_PRIORITY, reals, reals, flags)


class Steps(NamedTuple):
    """One period of each of several runs, a row each, in plain units."""

    observations: FloatArray
    rewards: FloatArray
    payoffs: FloatArray
    failures: BoolArray


@kernel
def begin_each(simulator: Simulator, states: FloatArray, workloads: FloatArray, chosen: BoolArray) -> None:
    for row in range(len(states)):
        if chosen[row]:
            begin_period(simulator, states[row], workloads[row])


@kernel
def step_each(
    simulator: Simulator,
    requirements: FloatArray,
    states: FloatArray,
    workloads: FloatArray,
    next_workloads: FloatArray,
    priorities: IntArray,
    active: BoolArray,
    steps: Steps,
) -> None:
    """A period of each active row, whose own row of `requirements` takes the place of the ledger's."""
    shared = simulator.ledger
    for row in range(np.uint64(len(states))):
        ledger = Ledger(requirements[row], shared.floor, shared.level, shared.drift, shared.repeat, shared.meters)
        own = Simulator(simulator.server, simulator.carried, simulator.books, ledger, simulator.places)
        if active[row]:
            steps.rewards[row] = play_period(
                own,
                states[row],
                workloads[row],
                next_workloads[row],
                priorities[row],
                steps.payoffs[row],
                steps.failures[row],
            )
        _report(own, states[row], steps.observations[row], steps.payoffs[row])
