"""Rollouts in which every action has a twin: the same exploration with its sign reversed, on the same workloads.

Workloads move the cost far more than the choice between two good priorities does, and twins cancel that noise.
"""

from typing import NamedTuple

import numpy as np

from ldfenv.agents.corrections import HIDDEN, Corrected, CorrectedRule, correct, read_inputs
from ldfenv.envs.dynamics import Ledger, settle
from ldfenv.envs.options import Options
from ldfenv.envs.state import since_failure_at, with_memory
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray, Stream
from ldfenv.support.jit import helper, kernel, runner
from ldfenv.systems.base import Allocator
from ldfenv.systems.streams import agent_stream, normal, workload_stream

DEFICIT, SINCE = -2, -1  # the places of these in a row of `Batch.seen`, after the network's inputs


class Batch(NamedTuple):
    """Period `t` goes from `seen[t]` to `seen[t + 1]`. Its twin, if it `differs`, would have led to `instead[t]`."""

    seen: np.ndarray  # (periods + 1, users, inputs + 2)
    instead: np.ndarray
    differs: BoolArray
    keys: np.ndarray  # (periods, users): what the order would have been given with no exploration
    spreads: np.ndarray  # the standard deviation of the exploration of each
    noises: np.ndarray  # and the standard normals that it drew


class Twins:
    """One long run, which goes on from batch to batch. `state` and `stream` are all that it needs to resume."""

    def __init__(self, scenario: Scenario, agent: CorrectedRule, seed: int) -> None:
        self._system, self._options = scenario.system, Options(scenario, observation=agent.observation)
        self.state = with_memory(self._options.start(None), scenario.n_users, agent.initial_memory(scenario.n_users))
        self.stream = self._system.sampler.start(workload_stream(seed))[0]

    def play(self, agent: CorrectedRule, periods: int, exploration: float, seed: int) -> Batch:
        n, allocator = self._system.n_users, self._system.allocator()
        seen, instead = np.empty((2, periods + 1, n, agent.network.hidden.shape[1] + 2), np.float32)
        batch = Batch(seen, instead, np.empty(periods, np.bool_), *np.empty((3, periods, n), np.float32))
        scratch = self.state.copy(), np.zeros((3, n)), np.zeros((2, n), np.int64), np.zeros((2, n), np.bool_)
        fixed = (
            allocator,
            agent.rule(n),
            self._options.ledger,
            self.state,
            self._system.sampler.draw_varied(self.stream, periods),
        )
        runner(_play, allocator)(*fixed, exploration, agent_stream(seed), *scratch, batch)
        return batch


@helper
def _note(rule: Corrected, state: FloatArray, seen: np.ndarray) -> None:
    n, count = seen.shape[0], seen.shape[1] - 2
    for user in range(n):
        for k in range(count):
            seen[user, k] = rule.units[user, HIDDEN + k]
        seen[user, count] = state[user] / (TICKS * rule.network.unit[user])
        seen[user, count + 1] = state[since_failure_at(n, user)]


@helper
def _copy(source: FloatArray, target: FloatArray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _play(
    allocator: Allocator,
    rule: Corrected,
    ledger: Ledger,
    state: FloatArray,
    workloads: FloatArray,
    exploration: float,
    coins: Stream,
    other: FloatArray,
    reals: FloatArray,
    priorities: IntArray,
    failures: BoolArray,
    batch: Batch,
) -> None:
    n, net, keys = priorities.shape[1], rule.network, reals[2]
    for row in range(len(workloads)):
        correct(state, net, rule.units, rule.keys)
        _note(rule, state, batch.seen[row])
        for user in range(n):
            key = rule.keys[user] / TICKS
            batch.keys[row, user], batch.noises[row, user] = key, normal(coins)
            batch.spreads[row, user] = exploration * (abs(key) + 0.3 * net.weight[user] * net.unit[user])
        for side in range(2):
            for user in range(n):
                keys[user] = (
                    rule.keys[user] + (1 - 2 * side) * TICKS * batch.spreads[row, user] * batch.noises[row, user]
                )
            rule.order.decide(keys, row, coins, priorities[side])
            allocator.allocate(workloads[row], priorities[side], reals[side], failures[side])
        differs = False
        for user in range(n):
            differs |= (reals[0, user] != reals[1, user]) | (failures[0, user] != failures[1, user])
        batch.differs[row] = differs
        if differs:
            _copy(state, other)
            settle(ledger, workloads[row], reals[1], failures[1], other)
            read_inputs(other, net, rule.units)
            _note(rule, other, batch.instead[row])
        settle(ledger, workloads[row], reals[0], failures[0], state)
    _copy(state, other)  # reading the inputs moves the running averages on
    read_inputs(other, net, rule.units)
    _note(rule, other, batch.seen[len(workloads)])
