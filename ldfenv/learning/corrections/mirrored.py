"""Rollouts in which every action has a mirror: the same exploration with its sign reversed, on the same workloads.

Workloads move the cost far more than the choice between two good priorities does, and the pair cancels that noise.
"""

from typing import NamedTuple

import numpy as np

from ldfenv.agents.networks.corrections import HIDDEN, Corrected, CorrectedRule, correct, read_inputs
from ldfenv.scenarios import Scenario
from ldfenv.simulator.dynamics import Simulator, begin_period, play_period
from ldfenv.simulator.feed import Feed
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import carried_at, restored_states, since_failure_at, with_memory
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import compiled_if, helper, kernel
from ldfenv.systems.jobs.first_layout import upgraded
from ldfenv.systems.streams import agent_stream, normal, workload_stream

DEFICIT, SINCE = -2, -1  # the places of these in a row of `Experience.seen`, after the network's inputs


class Experience(NamedTuple):
    """Period `t` goes from `seen[t]` to `seen[t + 1]`. Its mirror, if it `differs`, would have led to `instead[t]`."""

    seen: np.ndarray  # (periods + 1, users, inputs + 2)
    instead: np.ndarray
    differs: BoolArray
    keys: np.ndarray  # (periods, users): what the order would have been given with no exploration
    spreads: np.ndarray  # the standard deviation of the exploration of each
    noises: np.ndarray  # and the standard normals that it drew


class Side(NamedTuple):
    """The action that is taken, or its mirror: the state that it moves, and scratch space for its period."""

    state: FloatArray
    keys: FloatArray
    priority: IntArray
    payoffs: FloatArray
    failures: BoolArray

    @classmethod
    def of(cls, state: FloatArray, n: int) -> "Side":
        return cls(state, np.zeros(n), np.zeros(n, np.int64), np.zeros(n), np.zeros(n, np.bool_))


class LongRun:
    """One run from the state `start`, which goes on from call to call."""

    def __init__(self, options: Options, start: FloatArray, seed: int) -> None:
        self._system = options.scenario.system
        self._options = options
        self._feed = Feed(self._system, workload_stream(seed), varied=True)
        self._state = start
        begin_period(options.simulator(), self._state, self._feed.peek())

    def stored(self) -> dict[str, np.ndarray]:
        """All that it needs to resume."""
        return {"state": self._state, "stream": self._feed.stream}

    def restore(self, stored: dict[str, np.ndarray]) -> None:
        self._state = restored_states(upgraded(stored["state"], self._system.jobs), self._state, self._system.n_users)
        self._feed.stream[:] = stored["stream"]


class MirroredRun(LongRun):
    def __init__(self, scenario: Scenario, agent: CorrectedRule, seed: int) -> None:
        options, n = Options(scenario, observation=agent.observation), scenario.n_users
        super().__init__(options, with_memory(options.start(None), n, agent.initial_memory(n)), seed)

    def play(self, agent: CorrectedRule, periods: int, exploration: float, seed: int) -> Experience:
        n, inputs = self._system.n_users, agent.network.hidden.shape[1]
        seen, instead = np.empty((2, periods + 1, n, inputs + 2), np.float32)
        keys, spreads, noises = np.empty((3, periods, n), np.float32)
        experience = Experience(seen, instead, np.empty(periods, np.bool_), keys, spreads, noises)
        compiled_if(self._system.is_compiled, _play)(
            self._options.simulator(),
            agent.rule(n),
            self._feed.take(periods),
            exploration,
            agent_stream(seed),
            Side.of(self._state, n),
            Side.of(self._state.copy(), n),
            experience,
        )
        return experience


@helper
def _note(rule: Corrected, state: FloatArray, seen: np.ndarray) -> None:
    """Record the inputs that `rule` has just read from `state`."""
    n, inputs = seen.shape[0], seen.shape[1] - 2
    for user in range(n):
        for k in range(inputs):
            seen[user, k] = rule.units[user, HIDDEN + k]
        seen[user, inputs] = state[user] / (TICKS * rule.network.unit[user])
        seen[user, inputs + 1] = state[since_failure_at(n, user)]


@helper
def copy_into(source: FloatArray, target: FloatArray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def _differ(taken: Side, mirror: Side, carried: int) -> bool:
    differ = False
    for user in range(len(taken.payoffs)):
        differ |= (taken.payoffs[user] != mirror.payoffs[user]) | (taken.failures[user] != mirror.failures[user])
    for entry in range(carried_at(taken.state, carried), len(taken.state)):
        differ |= taken.state[entry] != mirror.state[entry]
    return differ


@kernel
def _play(
    simulator: Simulator,
    rule: Corrected,
    workloads: FloatArray,
    exploration: float,
    coins: Stream,
    taken: Side,
    mirror: Side,
    out: Experience,
) -> None:
    net, periods = rule.network, len(out.differs)
    for row in range(periods):
        correct(taken.state, net, rule.units, rule.keys)
        _note(rule, taken.state, out.seen[row])
        for user in range(len(rule.keys)):
            key = rule.keys[user] / TICKS
            out.keys[row, user] = key
            out.noises[row, user] = normal(coins)
            out.spreads[row, user] = exploration * (abs(key) + 0.3 * net.weight[user] * net.unit[user])
            step = TICKS * out.spreads[row, user] * out.noises[row, user]
            taken.keys[user] = rule.keys[user] + step
            mirror.keys[user] = rule.keys[user] - step
        copy_into(taken.state, mirror.state)
        for side in (taken, mirror):
            rule.order.decide(side.keys, row, coins, side.priority)
            play_period(
                simulator, side.state, workloads[row], workloads[row + 1], side.priority, side.payoffs, side.failures
            )
        out.differs[row] = _differ(taken, mirror, simulator.carried)
        if out.differs[row]:
            read_inputs(mirror.state, net, rule.units)
            _note(rule, mirror.state, out.instead[row])
    copy_into(taken.state, mirror.state)  # a copy, since reading the inputs moves the running averages on
    read_inputs(mirror.state, net, rule.units)
    _note(rule, mirror.state, out.seen[periods])
