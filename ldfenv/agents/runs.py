"""A compiled agent's run, played a block of periods at a time without returning to Python."""

from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import CompiledAgent, Rule
from ldfenv.agents.linking import Link
from ldfenv.metrics.blocks import Block
from ldfenv.simulator.dynamics import Simulator, begin_period, play_period
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import carried_at, with_memory
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import compiled_if, kernel
from ldfenv.systems import System
from ldfenv.systems.jobs.endings import ENDING_SIZE, NO_JOBS, EndingList, list_period
from ldfenv.systems.streams import agent_stream

_BLOCK_CELLS = 1 << 16  # few enough to stay in the processor's cache, and enough that threads seldom need Python


def block_length(system: System) -> int:
    """How many periods to play at a time."""
    releases = int(system.jobs.clock.usual_releases.max()) if system.jobs else 1
    return max(_BLOCK_CELLS // max(system.n_users * releases, system.sampler.size), 16)


class CompiledRun:
    """Make it in the thread that plays it, which keeps its scratch space off other threads' cache lines.

    Arguments:
        start: The env's state at the start.
        first_workloads: Those of the first period.
        seed: Of the agent's own coins.

    Attributes:
        period: How many have been played.
        priority: That of the last period.
        reward: The sum of their rewards, since this was last set.
    """

    def __init__(
        self, agent: CompiledAgent, options: Options, start: FloatArray, first_workloads: FloatArray, seed: int
    ) -> None:
        n = options.n_users
        self.period = 0
        self.reward = 0.0
        self.state = with_memory(start, n, agent.initial_memory(n))
        self._simulator = options.simulator()
        self._link = Link(agent.rule(n), n)
        self._coins = agent_stream(seed)
        self.priority = np.arange(n)
        jobs = options.scenario.system.jobs
        self._room_for_a_period = jobs.layout.endings_size // ENDING_SIZE if jobs else 0
        self._endings = NO_JOBS.rows  # grows to what a block needs
        self._play = compiled_if(options.scenario.system.is_compiled, _play_block)
        begin_period(self._simulator, self.state, first_workloads)

    def play(self, workloads: FloatArray, block: Block, priorities: list[IntArray] | None = None) -> Block:
        """`block`, filled in and with its endings. `workloads` has a row for each of its periods, and one for the next.

        Each period's priority is added to `priorities`, if they are given.
        """
        row, periods = 0, len(block.deficits)
        starts = np.zeros(periods + 1, np.int64) if self._room_for_a_period else NO_JOBS.starts
        while row < periods:
            if len(starts) and (needed := starts[row] + self._room_for_a_period) > len(self._endings):
                grown = np.empty((2 * max(needed, periods), ENDING_SIZE))
                grown[: starts[row]] = self._endings[: starts[row]]
                self._endings = grown
            block = block._replace(endings=EndingList(self._endings, starts))
            rows = _Rows(row, periods if priorities is None else row + 1, self._room_for_a_period)
            run = self._coins, self.priority, self.state, self.period, self.reward
            row, self.reward = self._play(self._simulator, self._link.rule, *run, workloads, block, rows)
            if priorities is not None:
                priorities.append(self.priority.copy())
        self.period += periods
        return block


class _Rows(NamedTuple):
    """Those of a block to play, for as long as its endings have this `room` left."""

    first: int
    stop: int
    room: int


@kernel
def _play_block(
    simulator: Simulator,
    rule: Rule,
    coins: Stream,
    priority: IntArray,
    state: FloatArray,
    period: int,
    reward: float,
    workloads: FloatArray,
    block: Block,
    rows: _Rows,
) -> tuple[int, float]:
    """Returns the row at which it stopped, and the reward so far."""
    for row in range(rows.first, rows.stop):
        rule.decide(state, period + row, coins, priority)
        reward += play_period(
            simulator, state, workloads[row], workloads[row + 1], priority, block.payoffs[row], block.failures[row]
        )
        for user in range(len(priority)):
            block.deficits[row, user] = state[user]
        if rows.room:
            list_period(state[carried_at(state, simulator.carried) :], block.endings, row)
            if block.endings.starts[row + 1] + rows.room > len(block.endings.rows):
                return row + 1, reward
    return rows.stop, reward
