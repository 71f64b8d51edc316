"""The load of requirements against `C`, the region that some policy can meet, with a certificate.

Where the load is out of reach, its upper bound is a mixture that a search found, weighed again on fresh workloads. The
lower is what a user, a resource or a clique of links can do at best.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol

import numpy as np

from ldfenv.analysis.payoffs.expectation import expected_payoffs, sample_means, shared_workloads
from ldfenv.analysis.payoffs.tables import Complete, ExpectedPayoffs, Method
from ldfenv.analysis.solvers.exact import Solver
from ldfenv.analysis.solvers.search import search_solver
from ldfenv.analysis.theory.bounds import greatest_payoffs, least_load
from ldfenv.analysis.theory.mixtures import Game, Mixture, best_mixture
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.display.progress import working
from ldfenv.support.seeds import generator
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system

MAX_MIXTURE_USERS = 128
STANDARD_ERRORS = 3  # the width of the bounds around an estimated load
_SEARCH_ROUNDS = 60


@dataclass(frozen=True)
class Capacity:
    """Where requirements stand against `C`.

    Attributes:
        load: None if only bounds are known.
        low, high: Bounds on the load, which allow for the error of estimated payoffs.
        mixture: Its payoffs are at least the requirements divided by `reached`.
        reached: The load itself if that is known, and otherwise the least that a search achieved.
        weights: Under them, no priority's expected payoff exceeds that of the requirements divided by
            the load. Above a load of 1, they prove that nothing meets the requirements.
    """

    load: float | None
    low: float
    high: float
    reached: float
    mixture: Mixture | None = None
    weights: FloatArray | None = None

    @property
    def feasible(self) -> bool | None:
        """Whether the requirements lie in `C`, or None if the bounds cannot tell."""
        return True if self.high <= 1 + 1e-9 else False if self.low > 1 else None


@once_per_system
def capacity(system: System, requirements: tuple[float, ...]) -> Capacity:
    q, n = np.array(requirements), system.n_users
    if not q.any():
        return Capacity(0.0, 0.0, 0.0, 0.0)
    payoffs = expected_payoffs(system)
    with working("Load"):
        if isinstance(payoffs, Complete):
            return capacity_of(payoffs, q)
        found = Capacity(None, 0, math.inf, math.inf)
        if n <= MAX_MIXTURE_USERS:
            found = _searched(system, payoffs, q, search_solver, payoffs.roughly)
        if payoffs.rates is not None and payoffs.rates.all():
            return _memoryless(system, payoffs, q, found.mixture)
        return replace(found, low=min(least_load(system, q), found.high))


class Choices(Protocol):
    """What the linear program needs of `Complete` payoffs."""

    method: Method

    def lookup(self, priority: IntArray) -> tuple[FloatArray, FloatArray]: ...

    def best(self, weights: FloatArray, subset: int) -> IntArray: ...


def capacity_of(payoffs: Choices, q: FloatArray) -> Capacity:
    asking, everyone = q > 0, (1 << len(q)) - 1
    game = best_mixture(
        lambda priority: payoffs.lookup(priority)[0][asking] / q[asking] * q.max(),
        lambda weights: [payoffs.best(_per_payoff(weights, q), everyone)],
        [payoffs.best(unit, everyone) for unit in np.eye(len(q))],
    )
    means, errors = np.array([payoffs.lookup(priority) for priority in game.priorities]).transpose(1, 0, 2)
    found = _certified(game, q, means, errors, payoffs.method.rounding)
    return replace(found, load=found.reached)


def _per_payoff(weights: FloatArray, q: FloatArray) -> FloatArray:
    """From weights on the share of each requirement that is met, to weights on payoffs that add up to 1."""
    spread = np.zeros(len(q))
    spread[q > 0] = weights / q[q > 0]
    return spread / spread.sum()


def _certified(game: Game, q: FloatArray, means: FloatArray, errors: FloatArray, rounding: float) -> Capacity:
    weights, mixed = _per_payoff(game.weights, q), game.probabilities @ means
    gained = game.value * float(weights @ q / q.max())
    slack = STANDARD_ERRORS * float(game.probabilities @ errors @ weights) + rounding
    low, load, high = (
        float(weights @ q) / total if total > 1e-12 else math.inf for total in (gained + slack, gained, gained - slack)
    )
    return Capacity(None, low, high, load, Mixture(game.priorities, game.probabilities, mixed), weights)


def first_mixture(system: System, q: FloatArray) -> Mixture | None:
    """That of `time-sharing@1`, whose search used the first solver, and full estimates of every priority."""
    from ldfenv.analysis.solvers.first_search import first_solver

    payoffs = expected_payoffs(system)
    if isinstance(payoffs, Complete) or not q.any():
        return capacity(system, tuple(q.tolist())).mixture
    return _searched(system, payoffs, q, first_solver, lambda priority: payoffs.lookup(priority)[0]).mixture


def _searched(
    system: System,
    payoffs: ExpectedPayoffs,
    q: FloatArray,
    approximate_solver: Callable[[System], Solver],
    estimate: Callable[[IntArray], FloatArray],
) -> Capacity:
    n, asking = len(q), q > 0
    solver = payoffs.solver() or approximate_solver(system)
    rng = generator(0)

    def solve(weights: FloatArray) -> IntArray:
        priority = np.zeros(n, np.int64)
        solver.solve(weights, priority)
        return priority

    # Max-weight, run on expected payoffs toward an ever larger multiple of q, visits priorities worth mixing.
    visited, deficits, gained = [], q.copy(), np.zeros(n)
    roughly = cache(lambda priority: estimate(np.array(priority)))
    with working("Load: visiting priorities", 299 + 2 * n) as advance:
        for step in range(1, 300 + 2 * n):
            visited.append(solve(deficits))
            gained += roughly(tuple(visited[-1]))
            shortfall = q * (gained[asking] / q[asking]).mean() - gained
            deficits = np.maximum(shortfall + q * math.sqrt(step), 0) * asking
            advance(1)

    def respond(weights: FloatArray) -> Iterator[IntArray]:
        advance(1)
        for noise in (0, 0.02, 0.02, 0.05, 0.05, 0.1, 0.2, 0.4):
            yield solve(_per_payoff(weights, q) * np.exp(noise * (2 * rng.random(n) - 1)))

    start = [*visited, *(np.roll(np.arange(n), -first) for first in range(n))]
    with working("Load: mixing them", _SEARCH_ROUNDS) as advance:
        game = best_mixture(
            lambda d: roughly(tuple(d))[asking] / q[asking] * q.max(), respond, start, rounds=_SEARCH_ROUNDS
        )
    if payoffs.method.exact:
        found = {tuple(priority): payoffs.lookup(priority) for priority in game.priorities}
    else:  # the search favoured priorities that were lucky, so weigh them again on fresh workloads
        fresh = shared_workloads(system, len(game.priorities), 2)
        found = {tuple(priority): sample_means(system, fresh, priority) for priority in game.priorities}
    game = best_mixture(lambda d: found[tuple(d)][0][asking] / q[asking] * q.max(), lambda _: [], game.priorities)
    means, errors = np.array([found[tuple(priority)] for priority in game.priorities]).transpose(1, 0, 2)
    return replace(_certified(game, q, means, errors, payoffs.method.rounding), weights=None)


def _memoryless(system: System, payoffs: ExpectedPayoffs, q: FloatArray, mixture: Mixture | None) -> Capacity:
    """Hou and Kumar's test: only the sets of users with the highest required completion rates can bind."""
    assert payoffs.rates is not None
    order = np.argsort(-q / greatest_payoffs(system), kind="stable")
    means, errors = payoffs.lookup(order)
    asked, busy, slack = (np.cumsum((x / payoffs.rates)[order]) for x in (q, means, STANDARD_ERRORS * errors))
    with np.errstate(divide="ignore"):
        low, loads, high = (asked / np.maximum(busy + side * slack, 0) for side in (1, 0, -1))
    weights = (order.argsort() <= loads.argmax()) / payoffs.rates
    load = float(loads.max())
    return Capacity(load, float(low.max()), float(high.max()), load, mixture, weights / weights.sum())
