"""Quick scores of compiled agents on shared workloads, for searches that try thousands of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import CompiledAgent, Rule
from ldfenv.agents.max_weight import Heaviest, Solving
from ldfenv.envs.dynamics import Ledger, settle
from ldfenv.envs.options import Options
from ldfenv.envs.state import since_failure_at, with_memory
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray, Stream
from ldfenv.support.cores import spread
from ldfenv.support.jit import distinct, kernel, runner
from ldfenv.systems.base import Allocator
from ldfenv.systems.events import EventAllocator
from ldfenv.systems.streams import agent_stream, analysis_stream, workload_stream

BUDGET = 1.5  # times the best tuned rule's mean total deficit: what fewer repeats or more even failures may cost
_DEAREST = 10_000  # nanoseconds a period
_MOST_CELLS = 1 << 22  # workloads held at a time


class Score(NamedTuple):
    """Mean total deficit, repeat failures and the worst SD ratio, as `evaluate` defines them."""

    deficit: float
    repeats: float
    sd_ratio: float


def cost(score: Score, measure: str, allowed: float) -> float:
    """Lower is better: the logarithm of a field of `score`, and a steep price on deficit above what is `allowed`."""
    value = math.log(getattr(score, measure) + 1e-5)
    return value + 8 * max(math.log((score.deficit + 1e-9) / (allowed + 1e-9)), 0.0) if allowed < math.inf else value


def payoff_unit(scenario: Scenario) -> float:
    """A typical user's best payoff in a period, so that one set of defaults serves any scale."""
    system = scenario.system
    priorities = np.random.default_rng(0).random((256, system.n_users)).argsort(axis=1)
    payoffs = system.play(system.sampler.resample(analysis_stream(3), 256), priorities)[0]
    return float(payoffs.max(axis=0).mean() / TICKS) or 1.0


def period_nanoseconds(scenario: Scenario, order: CompiledAgent) -> float:
    """A rough price of one period under this order. Budgets use it in place of a clock, so that seeds reproduce."""
    from ldfenv.analysis.solvers.choice import solver_nanoseconds

    n, allocator, rule = scenario.n_users, scenario.system.allocator(), order.rule(scenario.n_users)
    per_task = 110 if isinstance(allocator, EventAllocator) else 6 if isinstance(allocator, tuple) else 100_000
    sorting = n * (14 + min(n, 200) / 4) + 25 * n * scenario.system.has_memory
    solving = solver_nanoseconds(rule.solver, n) if isinstance(rule, Heaviest) else 0.0
    return per_task * scenario.system.sampler.size + sorting + solving


def hasty_order(scenario: Scenario) -> CompiledAgent:
    from ldfenv.analysis.solvers.choice import hasty_solver

    return Solving("approx-max-weight", scenario.n_users, hasty_solver(scenario.system))


def quick_order(scenario: Scenario, order: CompiledAgent) -> CompiledAgent:
    """The order for a search to run on: a rough max-weight where the real one is slow."""
    if not isinstance(order, Solving) or (price := period_nanoseconds(scenario, order)) < _DEAREST:
        return order
    return hasty if period_nanoseconds(scenario, hasty := hasty_order(scenario)) < price / 2 else order


class Trials:
    """Runs from deficits of 0, of which the first tenth does not count."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._options = Options(scenario, observation="workloads" if scenario.system.work_is_telling else "history")
        self._start = self._options.start(None)

    def scores(self, agents: Sequence[CompiledAgent], seed: int, periods: int) -> list[Score]:
        """Each agent's, on the same workloads."""
        return [_score(*totals) for totals in self._totals(agents, seed, periods)]

    def failure_rates(self, agent: CompiledAgent, seed: int, periods: int) -> FloatArray:
        [(counted, _, sums)] = self._totals([agent], seed, periods)
        return sums[:, 0] / counted

    def _totals(
        self, agents: Sequence[CompiledAgent], seed: int, periods: int
    ) -> list[tuple[int, FloatArray, FloatArray]]:
        system, n, warmup = self.scenario.system, self.scenario.n_users, periods // 10
        states = [with_memory(self._start, n, agent.initial_memory(n)) for agent in agents]
        deficits, sums = np.zeros((len(agents), 1)), np.zeros((len(agents), n, 4))
        stream, length = system.sampler.start(workload_stream(seed))[0], max(_MOST_CELLS // system.sampler.size, 1)
        coins, compiled = agent_stream(seed), isinstance(system.allocator(), tuple)
        for done in range(0, periods, length):
            workloads = system.sampler.draw_varied(stream, min(length, periods - done))

            def play(i: int, workloads: FloatArray = workloads, done: int = done) -> None:
                # Scratch space is made in the thread that uses it, which keeps it off other threads' cache lines.
                allocator, state, found = system.allocator(), states[i].copy(), np.zeros((n, 4))
                scratch = coins.copy(), np.arange(n), np.zeros(n), np.zeros(n, np.bool_)
                fixed = allocator, distinct(agents[i].rule(n)), self._options.ledger, state, workloads, done, warmup
                deficits[i] += runner(_play, allocator)(*fixed, *scratch, found)
                states[i], sums[i] = state, sums[i] + found

            list((spread if compiled else map)(play, range(len(agents))))
        return [(periods - warmup, *pair) for pair in zip(deficits, sums)]


def _score(periods: int, deficit: FloatArray, sums: FloatArray) -> Score:
    failures, repeats, gaps, squares = sums.T
    count = np.maximum(failures, 2)
    rate, variance = failures / periods, np.maximum(squares - gaps**2 / count, 0) / (count - 1)
    ratios = np.sqrt(variance / np.maximum(1 - rate, 1e-12)) * rate
    worst = ratios[(failures > 2) & (rate < 1)].max(initial=0.0)
    return Score(float(deficit[0]) / periods, float(repeats.sum()) / periods, float(worst))


@kernel
def _play(
    allocator: Allocator,
    rule: Rule,
    ledger: Ledger,
    state: FloatArray,
    workloads: FloatArray,
    first: int,
    warmup: int,
    stream: Stream,
    priority: IntArray,
    payoffs: FloatArray,
    failures: BoolArray,
    sums: FloatArray,
) -> float:
    """Return the summed total deficit, and add to each user's failures, repeats, gaps and squared gaps."""
    n, total = len(priority), 0.0
    for row in range(len(workloads)):
        rule.decide(state, first + row, stream, priority)
        allocator.allocate(workloads[row], priority, payoffs, failures)
        counts = first + row >= warmup
        for user in range(n):
            failed, gap = failures[user] & counts, state[since_failure_at(n, user)] + 1
            sums[user, 0] += failed
            sums[user, 1] += failed & (gap == 1)
            sums[user, 2] += failed * gap
            sums[user, 3] += failed * gap * gap
        total -= counts * settle(ledger, workloads[row], payoffs, failures, state)
    return total
