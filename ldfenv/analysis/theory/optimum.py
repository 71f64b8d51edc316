"""The least mean total deficit, by relative value iteration on the lattice of deficits.

The lattice is capped. A cap forgives deficit, so the capped problem's value is a lower bound on the true one.
"""

import itertools
import math
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ldfenv.analysis.payoffs.expectation import expected_payoffs, outcome_chances, shared_workloads
from ldfenv.analysis.theory.capacity import capacity
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, to_ticks
from ldfenv.support.compiling.jit import kernel
from ldfenv.support.display.progress import working
from ldfenv.support.errors import InputError, LimitError
from ldfenv.systems import LinkSystem, ResourceSystem, System, TableSystem
from ldfenv.systems.base import once_per_system
from ldfenv.systems.priorities import all_priorities, lexical_index

MAX_OPTIMAL_USERS = 5
MAX_STATES = 2_000_000
_MAX_SWEEP = 1e8  # states times outcomes of all priorities
_CAPS = (16, 14, 12, 10, 8)  # tried in turn, in units of the greatest payoff
_PRECISION = 1e-4
_MAX_SWEEPS = 20_000
STAY = 0.05  # the chance of an idle step, which keeps periodic systems from oscillating
NO_OPTIMUM = "there is no optimal policy at a load of 1 or more: deficits need not stay bounded"

Outcomes = dict[tuple[int, ...], float]


@dataclass(frozen=True)
class Optimum:
    """The solution of the capped problem.

    Attributes:
        lower: No policy has a smaller mean total deficit. An estimate unless `exact`.
        cap: The lattice holds the deficits below this.
        steps: Each user's lattice step, in ticks.
        choices: For each point of the lattice, the lexical index of the best priority.
    """

    lower: float
    exact: bool
    cap: float
    steps: FloatArray
    choices: np.ndarray


def _outcomes(system: System, priority: IntArray) -> Outcomes:
    """The joint law of the payoffs, in ticks."""
    n = system.n_users
    if isinstance(system, TableSystem):
        k = lexical_index(priority)
        rows = slice(*system.table.starts[k : k + 2])
        payoffs, chances = system.table.payoffs[rows], outcome_chances(system)[rows]
    elif isinstance(system, LinkSystem):
        delivered, means = (np.array(list(itertools.product((0, 1), repeat=n))), expected_payoffs(system).of(priority))
        payoffs, chances = delivered * TICKS, np.where(delivered, means, 1 - means).prod(axis=1)
    elif isinstance(system, ResourceSystem) and system.serial is not None and system.serial.values.all():
        finishing = (expected_payoffs(system).of(priority) * TICKS / system.serial.values)[priority]
        payoffs = (priority.argsort() < np.arange(n + 1)[:, None]) * system.serial.values
        chances = -np.diff(finishing, prepend=1, append=0)
    else:
        payoffs = system.play(shared_workloads(system, 10 * math.factorial(n), 1), priority)[0]
        payoffs, counts = np.unique(payoffs, axis=0, return_counts=True)
        chances = counts / counts.sum()
    law: Counter[tuple[int, ...]] = Counter()
    for row, chance in zip(payoffs.astype(np.int64).tolist(), chances):
        if chance > 1e-13:
            law[tuple(row)] += chance
    return dict(law)


def lattice(q: FloatArray, payoffs: IntArray, width: int, cap: float | None) -> tuple[float, IntArray, IntArray]:
    """The cap, and each user's step and number of levels, if a sweep of `width` outcomes at each point is in reach."""
    steps = np.maximum(np.gcd.reduce(np.vstack([payoffs, q.astype(np.int64)])), 1)
    unit = float(max(payoffs.max(), q.max(), 1)) / TICKS
    for tried in [cap] if cap else [multiple * unit for multiple in _CAPS]:
        levels = np.where(q > 0, np.ceil(to_ticks(tried) / steps), 1)
        if (states := math.prod(levels.tolist())) <= MAX_STATES and states * width <= _MAX_SWEEP:
            return tried, steps, levels.astype(np.int64)
    raise LimitError(
        f"the optimal policy is out of reach: the lattice of deficits is too large, with {states:.3g} points up to a "
        f"deficit of {tried:g}, where the limit is {min(MAX_STATES, int(_MAX_SWEEP / width)):,}. "
        "Fewer users or rounder requirements make it smaller."
    )


@once_per_system
def optimum(system: System, requirements: tuple[float, ...], cap: float | None = None) -> Optimum:
    n, q = system.n_users, to_ticks(requirements)
    if system.has_memory:
        raise LimitError(
            "the optimal policy is out of reach: these workloads have memory, and value iteration on the deficits "
            "alone would neither find the best policy nor bound it"
        )
    if n > MAX_OPTIMAL_USERS:
        raise LimitError(
            f"the optimal policy is out of reach: the lattice of {n} users' deficits is too large; "
            f"the limit is {MAX_OPTIMAL_USERS} users"
        )
    # A few periods show most of the payoffs, which is enough to refuse at once.
    glimpse = system.play(shared_workloads(system, 10**9, 1), np.arange(n))[0].astype(np.int64)
    lattice(q, glimpse, 1, cap)
    if capacity(system, requirements).reached >= 1:
        raise InputError(NO_OPTIMUM)
    laws = [_outcomes(system, priority) for priority in all_priorities(n)]
    payoffs = np.array(sorted({outcome for law in laws for outcome in law}))
    chances = np.array([[law.get(tuple(row), 0.0) for row in payoffs.tolist()] for law in laws])
    cap, steps, levels = lattice(q, payoffs, int(np.count_nonzero(chances)), cap)
    shifts = (q.astype(np.int64) - payoffs) // steps
    costs, scratch = total_deficits(levels, steps), np.zeros((len(payoffs) + 2, levels[-1]))
    choices = np.zeros(len(costs), np.uint8)
    lower = iterate_values(partial(_sweep, levels, shifts, chances, costs, scratch), choices)
    return Optimum(lower, expected_payoffs(system).method.exact, cap, steps.astype(float), choices.reshape(levels))


def total_deficits(levels: IntArray, steps: IntArray) -> FloatArray:
    """At each point of the lattice."""
    return sum(np.ix_(*(np.arange(size) * step / TICKS for size, step in zip(levels, steps)))).ravel()  # type: ignore[attr-defined]


def iterate_values(sweep: Callable[[FloatArray, FloatArray, np.ndarray], None], choices: np.ndarray) -> float:
    """Fill in `choices`, and return a lower bound on the mean cost.

    `sweep(values, updated, choices)` is one Bellman update. It is given no choices to fill in most of the time.
    """
    values, updated = np.zeros((2, len(choices)))
    with working("Value iteration"):
        for number in range(1, _MAX_SWEEPS + 1):
            checking = number % 50 == 0
            sweep(values, updated, choices[: len(choices) * checking])
            if checking:
                # Whatever the values, the least and greatest change bound the capped problem's mean cost.
                change = updated - values
                updated -= updated[0]
                if np.ptp(change) <= _PRECISION * max(change.max(), 0.01):
                    break
            values, updated = updated, values
        else:
            warnings.warn("value iteration did not settle; its lower bound holds, but may be loose", stacklevel=2)
    return max(float(change.min()), 0.0)


@kernel
def _sweep(
    levels: IntArray,
    shifts: IntArray,
    chances: FloatArray,
    costs: FloatArray,
    scratch: FloatArray,
    values: FloatArray,
    updated: FloatArray,
    choices: np.ndarray,
) -> None:
    """One Bellman update, a line of the last user's levels at a time so that the inner loops vectorise."""
    width, total, best = levels[-1], scratch[-1], scratch[-2]
    for start in range(0, len(values), width):
        for outcome in range(len(shifts)):
            rest, stride, target = start // width, width, 0
            for user in range(len(levels) - 2, -1, -1):
                target += stride * min(max(rest % levels[user] + shifts[outcome, user], 0), levels[user] - 1)
                rest, stride = rest // levels[user], stride * levels[user]
            line, following, shift = values[target : target + width], scratch[outcome], shifts[outcome, -1]
            for level in range(width):
                following[level] = line[np.uint64(min(max(level + shift, 0), width - 1))]
        for level in range(width):
            best[level] = np.inf
        for action in range(len(chances)):
            for level in range(width):
                total[level] = 0.0
            for outcome in range(len(shifts)):
                chance, following = chances[action, outcome], scratch[outcome]
                if chance > 0:
                    for level in range(width):
                        total[level] += chance * following[level]
            if len(choices):
                for level in range(width):
                    if total[level] < best[level] - 1e-9:
                        choices[start + level] = action
            for level in range(width):
                best[level] = total[level] if total[level] < best[level] else best[level]
        cost, old, new = (costs[start : start + width], values[start : start + width], updated[start : start + width])
        for level in range(width):
            new[level] = cost[level] + STAY * old[level] + (1 - STAY) * best[level]
