"""Booking a period's outcome in a run's channels, and pricing it: once for each user, or once for each job."""

from typing import NamedTuple, Protocol

import numpy as np

from ldfenv.simulator.state import last_work_at, sight_in, since_failure_at
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, Records
from ldfenv.support.compiling.jit import helper, inlined, kernel, kernel_method
from ldfenv.systems import System
from ldfenv.systems.jobs.endings import count_of, ending_at, is_booked, is_failure
from ldfenv.systems.jobs.queues import Queues, queues_in
from ldfenv.systems.jobs.sights import show_jobs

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


class Books(Protocol):
    """What differs between systems with jobs and without, in keeping the channels."""

    def book(
        self, ledger: Ledger, payoffs: FloatArray, failures: BoolArray, endings: FloatArray, state: FloatArray
    ) -> float:
        """Book a period's outcome in the deficits and the failure history, and return the reward."""

    def measure(self, meters: Records, workloads: FloatArray, carried: FloatArray, state: FloatArray) -> None:
        """Note each user's work in the period that has been played."""

    def show(self, carried: FloatArray, state: FloatArray) -> None:
        """Fill in the channels that describe jobs, before the agent decides."""


for _name in ("book", "measure", "show"):
    kernel_method(_name, Books)


class ByPeriod(NamedTuple):
    n_users: int

    @helper
    def book(
        self, ledger: Ledger, payoffs: FloatArray, failures: BoolArray, endings: FloatArray, state: FloatArray
    ) -> float:
        return settle(ledger, payoffs, failures, state)

    @helper
    def measure(self, meters: Records, workloads: FloatArray, carried: FloatArray, state: FloatArray) -> None:
        for i in range(len(meters)):
            meter = meters[i]
            place = last_work_at(self.n_users, meter["user"])
            so_far = state[place] if meter["keep"] else 0.0
            state[place] = min(so_far + meter["scale"] * workloads[meter["workload"]], 1e30)

    @helper
    def show(self, carried: FloatArray, state: FloatArray) -> None:
        pass


class ByJob(NamedTuple):
    layout: Queues

    @helper
    def book(
        self, ledger: Ledger, payoffs: FloatArray, failures: BoolArray, endings: FloatArray, state: FloatArray
    ) -> float:
        n = len(payoffs)
        total, squares, repeats = 0.0, 0.0, 0
        for number in range(count_of(endings)):
            ending = ending_at(endings, number)
            if is_booked(ending):
                payoff = self.layout.users[ending.user]["value"] * (not is_failure(ending))
                change, repeated = book_one(ledger, n, ending.user, payoff, is_failure(ending), state)
                squares += change
                repeats += repeated
        for user in range(n):
            total += max(state[user], 0.0)
        return reward_for(ledger, total, squares, repeats)

    @helper
    def measure(self, meters: Records, workloads: FloatArray, carried: FloatArray, state: FloatArray) -> None:
        """It is the work that was served, since a job's size may not be known."""
        for i in range(len(meters)):
            served = queues_in(self.layout, carried)[meters[i]["user"]]["served"]
            state[last_work_at(len(self.layout.users), meters[i]["user"])] = min(meters[i]["scale"] * served, 1e30)

    @inlined
    def show(self, carried: FloatArray, state: FloatArray) -> None:
        show_jobs(self.layout, carried, sight_in(state, len(self.layout.users)))


def books_of(system: System) -> Books:
    return ByJob(system.jobs.layout) if system.jobs else ByPeriod(system.n_users)


@helper
def settle(ledger: Ledger, payoffs: FloatArray, failures: BoolArray, state: FloatArray) -> float:
    """`book` for a system without jobs."""
    n = len(payoffs)
    total, squares, repeats = 0.0, 0.0, 0
    for user in range(np.uint64(n)):  # unsigned, which spares Numba's test for negative indices
        change, repeated = book_one(ledger, n, user, payoffs[user], failures[user], state)
        total += max(state[user], 0.0)
        squares += change
        repeats += repeated
    return reward_for(ledger, total, squares, repeats)


@helper
def book_one(
    ledger: Ledger, n_users: int, user: int, payoff: float, failed: bool, state: FloatArray
) -> tuple[float, bool]:
    """Return the change in the square of the positive deficit, and whether this failure follows another."""
    before = max(state[user], 0.0)
    state[user] = max(state[user] + ledger.requirements[user] - payoff, ledger.floor)
    after = max(state[user], 0.0)
    since = state[since_failure_at(n_users, user)]
    state[since_failure_at(n_users, user)] = (since + 1) * (not failed)
    return (after - before) * (after + before), failed & (since == 0)


@helper
def reward_for(ledger: Ledger, total: float, squares: float, repeats: float) -> float:
    """From the sum of the positive deficits, and the sums of what `book_one` returned."""
    return 0.0 - ledger.level * total / TICKS - ledger.drift * squares * TICKS**-2 - ledger.repeat * repeats


@kernel
def settle_each(ledger: Ledger, payoffs: FloatArray, failures: BoolArray, states: FloatArray) -> None:
    for row in range(len(states)):
        settle(ledger, payoffs[row], failures[row], states[row])
