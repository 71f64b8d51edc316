"""Deficits and rewards. The single env, the vector env and `evaluate` all settle a period here."""

from typing import NamedTuple

import numpy as np

from ldfenv.envs.state import last_work_at, observe, since_failure_at
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray, Records
from ldfenv.support.jit import helper, inlined, kernel
from ldfenv.systems.base import Allocator
from ldfenv.systems.priorities import is_permutation

# A workload adds `scale` times itself to its user's last work, which starts from 0 unless it is to `keep` it.
METER = np.dtype([("workload", "i8"), ("user", "i8"), ("scale", "f8"), ("keep", "?")], align=True)


class Ledger(NamedTuple):
    """How periods are booked. A period costs `level * sum X+ + drift * change in sum (X+)^2 + repeat * repeats`.

    `requirements` are in ticks, and `floor` is 0 for truncated deficits and minus infinity for signed ones.
    `meters` is empty unless the last period's work is observed.
    """

    requirements: FloatArray
    floor: float
    level: float
    drift: float
    repeat: float
    meters: Records


@helper
def settle(ledger: Ledger, workloads: FloatArray, payoffs: FloatArray, failures: BoolArray, state: FloatArray) -> float:
    """Advance `state` by one period and return the reward."""
    n = len(payoffs)
    total, squares, repeats = 0.0, 0.0, 0
    for user in range(n):
        before, since = max(state[user], 0.0), state[since_failure_at(n, user)]
        state[user] = max(state[user] + ledger.requirements[user] - payoffs[user], ledger.floor)
        after = max(state[user], 0.0)
        total += after
        squares += (after - before) * (after + before)
        repeats += failures[user] & (since == 0)
        state[since_failure_at(n, user)] = (since + 1) * (not failures[user])
    for i in range(len(ledger.meters)):
        meter = ledger.meters[i]
        place = last_work_at(n, meter["user"])
        so_far = state[place] if meter["keep"] else 0.0
        state[place] = min(so_far + meter["scale"] * workloads[meter["workload"]], 1e30)
    return 0.0 - ledger.level * total / TICKS - ledger.drift * squares * TICKS**-2 - ledger.repeat * repeats


@helper
def _report(state: FloatArray, observation: FloatArray, payoffs: FloatArray) -> None:
    observe(state, len(payoffs), observation)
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
    reward = settle(ledger, workloads[row], payoffs, failures, state)
    _report(state, observation, payoffs)
    return reward


@kernel
def settle_each(
    ledger: Ledger,
    requirements: FloatArray,
    states: FloatArray,
    active: BoolArray,
    workloads: FloatArray,
    payoffs: FloatArray,
    failures: BoolArray,
    observations: FloatArray,
    rewards: FloatArray,
) -> None:
    """A period of each active row, whose own row of `requirements` takes the place of the ledger's."""
    for row in range(len(states)):
        own = Ledger(requirements[row], ledger.floor, ledger.level, ledger.drift, ledger.repeat, ledger.meters)
        rewards[row] = settle(own, workloads[row], payoffs[row], failures[row], states[row]) if active[row] else 0.0
        _report(states[row], observations[row], payoffs[row])
