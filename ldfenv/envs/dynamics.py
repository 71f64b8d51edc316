"""Deficits and rewards. The single env, the vector env and `evaluate` all settle a period here."""

from typing import NamedTuple

from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.jit import inlined, kernel
from ldfenv.systems.base import Allocator
from ldfenv.systems.priorities import is_permutation

NO_FAILURE_YET = 1.0  # "periods since the last failure" at the start, so that a first failure is no repeat


class Ledger(NamedTuple):
    """How periods are booked. A period costs `level * sum X+ + drift * change in sum (X+)^2 + repeat * repeats`.

    `requirements` are in ticks, and `floor` is 0 for truncated deficits and minus infinity for signed ones.
    """

    requirements: FloatArray
    floor: float
    level: float
    drift: float
    repeat: float


@inlined
def settle(ledger: Ledger, payoffs: FloatArray, failures: BoolArray, state: FloatArray) -> float:
    """Advance `state` by one period and return the reward.

    The state is each user's deficit in ticks, and then each user's periods since its last failure.
    """
    n = len(payoffs)
    total, squares, repeats = 0.0, 0.0, 0
    for user in range(n):
        before, since = max(state[user], 0.0), state[n + user]
        state[user] = max(state[user] + ledger.requirements[user] - payoffs[user], ledger.floor)
        state[n + user] = (since + 1) * (not failures[user])
        after = max(state[user], 0.0)
        total += after
        squares += (after - before) * (after + before)
        repeats += failures[user] & (since == 0)
    return 0.0 - ledger.level * total / TICKS - ledger.drift * squares * TICKS**-2 - ledger.repeat * repeats


@inlined
def observe(state: FloatArray, observation: FloatArray) -> None:
    n = len(state) // 2
    for i in range(len(observation)):
        observation[i] = state[i] / TICKS if i < n else state[i]


@inlined
def _report(state: FloatArray, observation: FloatArray, payoffs: FloatArray) -> None:
    observe(state, observation)
    for user in range(len(payoffs)):
        payoffs[user] /= TICKS


@inlined
def step_one(
    allocator: Allocator,
    ledger: Ledger,
    state: FloatArray,
    workloads: FloatArray,
    row: int,
    priority: IntArray,
    observation: FloatArray,
    payoffs: FloatArray,
    failures: BoolArray,
) -> float | None:
    """A whole period in one call. None, with `state` untouched, if `priority` is no permutation."""
    if not is_permutation(priority, failures):
        return None
    allocator.allocate(workloads[row], priority, payoffs, failures)
    reward = settle(ledger, payoffs, failures, state)
    _report(state, observation, payoffs)
    return reward


@kernel
def settle_each(
    ledger: Ledger,
    states: FloatArray,
    active: BoolArray,
    payoffs: FloatArray,
    failures: BoolArray,
    observations: FloatArray,
    rewards: FloatArray,
) -> None:
    for row in range(len(states)):
        rewards[row] = settle(ledger, payoffs[row], failures[row], states[row]) if active[row] else 0.0
        _report(states[row], observations[row], payoffs[row])
